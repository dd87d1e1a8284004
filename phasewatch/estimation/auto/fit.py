"""An area's statistics, solved: a cohort at a time, on the grid where the data bear it out."""

from dataclasses import dataclass, replace

import numpy as np

from phasewatch.arrays import BoolArray
from phasewatch.estimation.auto.cohorts import Cohort, find_cohorts
from phasewatch.estimation.auto.grid_prior import grid_prior
from phasewatch.estimation.auto.kriging import Kriging
from phasewatch.estimation.auto.learned_prior import learned_prior
from phasewatch.estimation.auto.solver import Solution, solve
from phasewatch.estimation.auto.statistics import AutoStatistics
from phasewatch.estimation.auto.strangers import other_loads, other_supply
from phasewatch.model.areas import Area
from phasewatch.model.channels import Layout

# With more meters than this unlisted or misplaced, the grid file misleads more than it helps.
MOST_ASTRAY = 0.25
_MUTED = 1e3


@dataclass(frozen=True)
class Fit:
    cohort: Cohort
    solution: Solution
    on_grid: bool
    other_supply: BoolArray
    """Per meter: foreign, and not even on the same medium voltage."""
    other_loads: BoolArray
    """Per meter: foreign, or at an unknown place."""
    judged: BoolArray
    """Per meter: whether this is its own cohort. The others are here as witnesses."""

    def by_the_boxes(self) -> "Fit":
        """The same beliefs, with no consumer as a witness."""
        old = self.solution.kriging
        scales = replace(old.scales, noise=old.scales.noise * np.where(old.sample.of_box, 1, _MUTED))
        kriging = Kriging(old.sample, old.prior, scales, old.places, old.phasors)
        noise = np.maximum(np.diag(kriging.spread) / np.diag(kriging.precision) ** 2, self.solution.noise)
        return replace(self, solution=replace(self.solution, kriging=kriging, noise=noise))


def fit_area(area: Area, layout: Layout, statistics: AutoStatistics) -> list[Fit]:
    fits: list[Fit] = []
    seen: set[str] = set()
    for cohort in find_cohorts(statistics, layout, layout.meters[area.anchor.name] if area.anchor else None):
        on_grid = _solve_on_grid(area, cohort)
        solution = on_grid or solve(cohort.sample, learned_prior(cohort.sample))
        names = [meter.device.name for meter in cohort.meters]
        judged = np.array([name not in seen for name in names])
        seen.update(names)
        fits.append(Fit(cohort, solution, on_grid is not None, other_supply(cohort), other_loads(solution), judged))
    return fits


def _solve_on_grid(area: Area, cohort: Cohort) -> Solution | None:
    sample, buses = cohort.sample, [meter.device.bus for meter in cohort.meters]
    unlisted = np.array([bus is None for bus in buses])
    if area.network is None or unlisted.mean() > MOST_ASTRAY or unlisted[sample.is_box].all():
        return None
    solution = solve(sample, grid_prior(area.network, buses))
    astray = (solution.moved | (solution.greatest_gain < 1))[sample.first] | unlisted
    return solution if astray.mean() <= MOST_ASTRAY else None
