"""`phasewatch identify` on one simulated North American feeder, against pandas' `DataFrame.corr()` on its table."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from phasewatch import files
from simulator.case import Case
from simulator.faults import inject
from simulator.physics.timeline import Timeline
from simulator.varied import american_scenario


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--meters", type=int, default=5000)
    meters = parser.parse_args().meters
    case = inject(Case.of(american_scenario(0, Timeline(30, 3600), meters)), ["wrong-record:20%"]).as_built()
    start = time.process_time()
    case.voltages.corr()
    baseline_s = time.process_time() - start

    with tempfile.TemporaryDirectory() as folder:
        files.write_devices(case.devices, Path(folder) / "devices.csv")
        files.write_voltages(case.voltages, Path(folder) / "volts.csv")
        arguments = ["identify", "volts.csv", "--devices", "devices.csv", "--output", "o.csv"]
        command = [sys.executable, "-m", "phasewatch", *arguments]
        with subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True) as process:
            said = process.stderr.read()
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"identify failed: {said}")
        rows = pd.read_csv(Path(folder) / "o.csv", index_col="device")
    right, confirmed = rows.phase == pd.Series(case.truth)[rows.index], rows.status == "confirmed"
    seconds, progress = usage.ru_utime + usage.ru_stime, sum(line.startswith("...") for line in said.splitlines())
    print(
        f"identify on {meters} meters ({case.voltages.shape[1]} channels), 30 days hourly, a fifth of the records wrong"
    )
    print(f"  {seconds:.0f} s of CPU, {seconds / baseline_s:.2f} x DataFrame.corr(); {progress} lines of progress")
    print(f"  peak memory {usage.ru_maxrss / 1e6:.2f} GB")
    print(f"  {right.mean():.1%} right, {confirmed.mean():.1%} confirmed, {(confirmed & ~right).sum()} of them wrongly")


if __name__ == "__main__":
    main()
