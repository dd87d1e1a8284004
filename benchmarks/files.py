"""Time and memory of reading up to 10 million made-up readings, against `pandas.read_csv` on the same file.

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

MONTH = 2880
"""Slots of 15 minutes."""
CASES = (
    *((layout, count, MONTH) for layout in ("clean", "long", "long, German") for count in (347, 3472)),
    ("clean", 5000, 720),
    ("row per day", 347, MONTH),
)
"""The layout, the meters and the slots."""


def meters(count: int) -> list[str]:
    return [f"hems{k:05}" for k in range(count)]


def write(path: Path, layout: str, count: int, slots: int) -> None:
    names, times = meters(count), pd.date_range("2025-10-10", periods=slots, freq="15min", tz="UTC")
    volts = np.random.default_rng(0).normal(230, 2, (slots, count)).round(2)
    if layout == "row per day":
        days = pd.MultiIndex.from_product([names, times[::96].strftime("%Y-%m-%dT%H:%MZ")], names=["device", "date"])
        pd.DataFrame(volts.T.reshape(-1, 96), days, [f"V{k}" for k in range(1, 97)]).to_csv(path)
        return
    if layout == "clean":
        write_voltages(pd.DataFrame(volts, times, names), path)
        return
    german = layout.endswith("German")
    stamps = times.tz_convert("Europe/Berlin").strftime("%d.%m.%Y %H:%M" if german else "%Y-%m-%dT%H:%M:%S%z")
    values = pa.array(volts.ravel()).cast(pa.string())
    table = {
        "time": pa.array(list(stamps)).take(np.repeat(np.arange(slots), len(names))),
        "device": pa.array(names).take(np.tile(np.arange(len(names)), slots)),
        "voltage": pa.compute.replace_substring(values, ".", ",") if german else values,
    }
    how = pyarrow.csv.WriteOptions(delimiter=";" if german else ",", quoting_style="none")
    pyarrow.csv.write_csv(pa.table(table), path, how)


def measure(path: Path, layout: str, count: int, slots: int, baseline: bool) -> tuple[float, float]:
    """Seconds and MiB."""
    devices = [Device(name, "hems") for name in meters(count)]
    start_kib, start_s = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    if baseline:
        german = layout.endswith("German")
        pd.read_csv(path, sep=";" if german else ",", decimal="," if german else ".")
    else:
        frame = read_voltages(path, devices, VoltageOptions(timezone="Europe/Berlin")).frame
        assert np.isfinite(frame.to_numpy()).sum() == slots * len(devices)
    return time.process_time() - start_s, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - start_kib) / 1024


def apart(job: Callable[..., Any], *arguments: object) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(job, *arguments).result()


def main() -> None:
    print(
        f"{'layout':14}{'meters':>7}{'readings':>12}{'file MiB':>10}{'s':>7}{'x pandas':>10}{'MiB':>7}{'x pandas':>10}"
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "voltages.csv"
        for case in CASES:
            layout, count, slots = case
            apart(write, path, *case)
            (seconds, mib), (base_s, base_mib) = (apart(measure, path, *case, baseline) for baseline in (False, True))
            print(
                f"{layout:14}{count:7,}{count * slots:12,}{path.stat().st_size / 2**20:10.0f}"
                f"{seconds:7.2f}{seconds / base_s:10.1f}{mib:7.0f}{mib / base_mib:10.1f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
