"""One area's hourly job with `auto` (load, merge, estimate, store) against pandas' `DataFrame.corr()` on its month.

The data is simulated. Now and then a job also reviews the whole window; the mean counts that at its usual rate.
"""

import argparse
import gc
import multiprocessing
import statistics
import tempfile
import time
import timeit
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from benchmarks.utility import DAY, HOUR, Bench, simulate
from central.jobs import area_job
from phasewatch.estimation.auto.estimator import REVIEWS_PER_WINDOW
from phasewatch.model.areas import Area
from phasewatch.model.readings import Readings


def job_seconds(area: Area, readings: Readings, window_days: int, hours: int) -> tuple[float, float, float]:
    """An ordinary hour, a review, and the mean of all hours from one review to the next."""
    stop = len(readings.slots) - (hours + 1) * HOUR
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench.open(Path(folder), area, window_days)
        bench.run(readings, range(max(stop - (window_days + 1) * DAY, 0), stop), size=960)
        gc.freeze()  # as in a worker
        *usual, last = (range(first, first + HOUR) for first in range(stop, len(readings.slots), HOUR))
        ordinary = statistics.median(bench.run(readings, rows) for rows in usual)
        review = replace(bench, order=replace(bench.order, thorough=True)).run(readings, last)
    between = 24 * max(window_days / REVIEWS_PER_WINDOW, 1)
    return ordinary, review, ordinary + (review - ordinary) / between


def corr_seconds(readings: Readings, repeats: int) -> float:
    month = pd.DataFrame(readings.volts[-30 * DAY :], dtype=float)
    return min(timeit.repeat(month.corr, number=1, repeat=repeats))


def usual_areas(channels: int, count: int, long_days: int, hours: int) -> None:
    """The work depends on the grid, since a branch that starts out turned costs another sweep. So take several."""
    months, longs, baselines = [], [], []
    for seed in range(count):
        area, readings = simulate(channels, long_days + 2, seed=seed)
        baselines.append(corr_seconds(readings, 3))
        months.append(job_seconds(area, readings, 30, hours))
        longs.append(job_seconds(area, readings, long_days, hours))
    baseline_s, names = statistics.mean(baselines), ("an ordinary hour", "a review", "the mean of all hours")
    print(f"hourly job, {count} areas of {channels} channels, against {1000 * baseline_s:.0f} ms for DataFrame.corr()")
    for name, month, long in zip(names, np.mean(months, axis=0), np.mean(longs, axis=0), strict=True):
        print(
            f"  {name}: {1000 * month:.1f} ms, {baseline_s / month:.1f} x as fast;"
            f" with a window of {long_days} days {long / month:.2f} x as long"
        )


def large_area(channels: int) -> None:
    area, readings = simulate(channels, 31, solved_days=4)
    stop = 30 * DAY
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as worker,
    ):
        bench, seconds, peak = Bench.open(Path(folder), area), [], 0
        for rows, size in ((range(stop), 960), (range(stop, stop + HOUR), 1)):
            bench.send(readings, rows, size)
            running = worker.submit(area_job.run, bench.order)
            while not running.done():
                peak = max(
                    [peak, *(psutil.Process(p.pid).memory_info().rss for p in multiprocessing.active_children())]
                )
                time.sleep(0.02)
            if running.result().error:
                raise RuntimeError(running.result().error)
            seconds.append(running.result().seconds)
    # The time of corr() grows with the pairs, and the whole of it would take too long here.
    part = Readings(readings.channels[: channels // 5], readings.slots, readings.volts[:, : channels // 5])
    baseline_s = 25 * corr_seconds(part, 1)
    print(
        f"one area of {channels} channels: its first month in {seconds[0]:.1f} s, the next hour in {seconds[1]:.2f} s"
    )
    print(f"  {baseline_s / seconds[1]:.1f} x as fast as DataFrame.corr(), scaled from a fifth of the channels")
    matrices = peak / (8 * channels**2)
    print(f"  peak memory of the job's process: {peak / 1e6:.0f} MB, {matrices:.1f} x one covariance matrix")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, default=250)
    parser.add_argument("--areas", type=int, default=4)
    parser.add_argument("--long-window", type=int, default=300, metavar="DAYS")
    parser.add_argument("--hours", type=int, default=11, choices=range(1, 24), metavar="1..23")
    parser.add_argument("--large", type=int, default=2500, metavar="CHANNELS", help="0 leaves the large area out")
    arguments = parser.parse_args()
    usual_areas(arguments.channels, arguments.areas, max(arguments.long_window, 30), arguments.hours)
    if arguments.large:
        large_area(arguments.large)


if __name__ == "__main__":
    main()
