"""Time and memory of reading 1 and 10 million made-up readings, against `pandas.read_csv` on the same file.

Each read runs in a process of its own. Time is CPU time, and memory is the peak above that after the imports.
"""

import multiprocessing
import resource
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from phasewatch.files import VoltageOptions, read_voltages, write_voltages
from phasewatch.model.devices import Device

SLOTS = 2880
SIZES = (1_000_000, 10_000_000)
LAYOUTS = ("clean", "long", "long, German")


def meters(readings: int) -> list[str]:
    return [f"hems{k:05}" for k in range(round(readings / SLOTS))]


def write(path: Path, layout: str, readings: int) -> None:
    names, times = meters(readings), pd.date_range("2025-10-10", periods=SLOTS, freq="15min", tz="UTC")
    volts = np.random.default_rng(0).normal(230, 2, (SLOTS, len(names))).round(2)
    if layout == "clean":
        write_voltages(pd.DataFrame(volts, times, names), path)
        return
    german = layout.endswith("German")
    stamps = times.tz_convert("Europe/Berlin").strftime("%d.%m.%Y %H:%M" if german else "%Y-%m-%dT%H:%M:%S%z")
    values = pa.array(volts.ravel()).cast(pa.string())
    table = {
        "time": pa.array(list(stamps)).take(np.repeat(np.arange(SLOTS), len(names))),
        "device": pa.array(names).take(np.tile(np.arange(len(names)), SLOTS)),
        "voltage": pa.compute.replace_substring(values, ".", ",") if german else values,
    }
    how = pyarrow.csv.WriteOptions(delimiter=";" if german else ",", quoting_style="none")
    pyarrow.csv.write_csv(pa.table(table), path, how)


def measure(path: Path, layout: str, readings: int, baseline: bool) -> tuple[float, float]:
    """Seconds and MiB."""
    devices = [Device(name, "hems") for name in meters(readings)]
    start_kib, start_s = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    if baseline:
        german = layout.endswith("German")
        pd.read_csv(path, sep=";" if german else ",", decimal="," if german else ".")
    else:
        frame = read_voltages(path, devices, VoltageOptions(timezone="Europe/Berlin")).frame
        assert np.isfinite(frame.to_numpy()).sum() == SLOTS * len(devices)
    return time.process_time() - start_s, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - start_kib) / 1024


def apart(job: Callable[..., Any], *arguments: object) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(job, *arguments).result()


def main() -> None:
    print(f"{'layout':14}{'readings':>11}{'file MiB':>10}{'s':>7}{'x pandas':>10}{'MiB':>7}{'x pandas':>10}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "voltages.csv"
        for layout in LAYOUTS:
            for readings in SIZES:
                apart(write, path, layout, readings)
                (seconds, mib), (base_s, base_mib) = (apart(measure, path, layout, readings, b) for b in (False, True))
                print(
                    f"{layout:14}{readings:11,}{path.stat().st_size / 2**20:10.0f}"
                    f"{seconds:7.2f}{seconds / base_s:10.1f}{mib:7.0f}{mib / base_mib:10.1f}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
