"""Slots added a second on 100 channels, against river's EmpiricalCovariance. The data is random."""

import timeit
from functools import partial

import numpy as np
from river.covariance import EmpiricalCovariance

from phasewatch.estimation.auto.statistics.products import CrossProducts
from phasewatch.estimation.moments import Moments

CHANNELS = 100


def per_second(action: partial[None], slots: int) -> float:
    timer = timeit.Timer(action)
    calls, _ = timer.autorange()
    return slots * calls / min(timer.repeat(3, calls))


def main() -> None:
    volts = np.rint(np.random.default_rng(0).normal(0, 1000, (96, CHANNELS)))
    baseline = per_second(partial(EmpiricalCovariance().update, dict(enumerate(volts[0].tolist()))), 1)
    print(f"statistics on {CHANNELS} channels, against river's {baseline:,.0f} slots/s")
    adders = {"Moments": Moments(CHANNELS).update, "CrossProducts": partial(CrossProducts(CHANNELS).add, sign=1)}
    for name, add in adders.items():
        rates = {size: per_second(partial(add, volts[:size]), size) for size in (1, 4, 96)}
        print(f"  {name}:", ", ".join(f"{rate / baseline:,.0f} x at {k} a call" for k, rate in rates.items()))


if __name__ == "__main__":
    main()
