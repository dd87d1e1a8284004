"""The time to find the right transformers for 1,000 areas, against that for 100. The towns are simulated."""

import time

import numpy as np

from phasewatch.estimation.transformers.town import find_transformers
from tests.phasewatch.estimation.transformers.linear import SETTINGS, LinearTown, suggestions

SMALL, LARGE = 100, 1000


def seconds(size: int, coordinates: bool) -> float:
    """CPU time, with one home in twenty listed under one of the two adjacent transformers."""
    town, rng = LinearTown(size), np.random.default_rng(0)
    for name, area in town.true_area.items():
        if "box" not in name and rng.random() < 0.05:
            town.listed[name] = f"t{(int(area[1:]) + rng.choice([-1, 1])) % size}"
    areas, readings, misplaced = town.areas(coordinates), town.readings(), town.misplaced()
    outcomes, began = town.outcomes(areas), time.process_time()
    found = suggestions(find_transformers(areas, SETTINGS, readings, outcomes))
    spent = time.process_time() - began
    right = sum(area == town.true_area[name] for name, (area, _) in found.items())
    print(f"  {size:5,} areas: {spent:5.1f} s, {right:,} of {len(misplaced):,} found, {len(found) - right} false")
    return spent


def main() -> None:
    for coordinates in (False, True):
        print(f"the right transformers, {'with' if coordinates else 'without'} coordinates:")
        # The small town runs before and after the large one, so that a change in the machine's load cancels.
        before, large, after = (seconds(size, coordinates) for size in (SMALL, LARGE, SMALL))
        small = (before + after) / 2
        print(f"  {large / small:.1f} x the time")


if __name__ == "__main__":
    main()
