"""The time of `phasewatch --help`, against an interpreter that does nothing."""

import subprocess
import sys
import timeit
from statistics import median


def seconds(*arguments: str) -> float:
    def run() -> None:
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)

    return median(timeit.repeat(run, number=1, repeat=9))


def main() -> None:
    bare, own = seconds("-c", "pass"), seconds("-m", "phasewatch", "--help")
    print(f"phasewatch --help: {own:.2f} s, {own / bare:.1f} x a bare interpreter")


if __name__ == "__main__":
    main()
