"""Every benchmark of speed and memory, each in a process of its own."""

import subprocess
import sys
import time

NAMES = ("startup", "statistics", "files", "edge", "ingest", "hourly", "web", "fleet", "transformers", "large_area")

if __name__ == "__main__":
    began = time.perf_counter()
    failed = [name for name in NAMES if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode]
    print(f"all benchmarks: {time.perf_counter() - began:.0f} s")
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
