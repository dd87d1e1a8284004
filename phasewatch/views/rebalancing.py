"""A rebalancing plan for an area or one of its feeders, from the readings that the other views trust."""

from dataclasses import asdict
from datetime import tzinfo

import numpy as np

from phasewatch.model.readings import Readings
from phasewatch.planning.measurements import Voltages
from phasewatch.planning.rebalancing import plan_moves
from phasewatch.views.base import View, labels_of
from phasewatch.views.survey import Survey


class MoveView(View):
    device: str
    from_phase: str
    to_phase: str
    area: str
    feeder: str
    bus: str
    unbalance_before_v: float
    """The area's, once the moves before this one are made."""
    unbalance_after_v: float
    labels: dict[str, str]


class FeederView(View):
    name: str
    """Its first bus; empty for the transformer's busbar."""
    homes: int
    unbalance_before_v: float
    unbalance_after_v: float
    kw_before: tuple[float, ...]
    """The mean of consumption less generation on A, B and C."""
    kw_after: tuple[float, ...]


class PlanView(View):
    """Every unbalance is modelled: the root mean square, over homes and time, of the phase voltages' deviation."""

    area: str
    moves: list[MoveView]
    """The most useful first."""
    reason: str
    """Why there is no move, or why there are fewer than were allowed."""
    unbalance_before_v: float | None
    """Null if the area cannot be modelled."""
    unbalance_after_v: float | None
    feeders: list[FeederView]
    """Those with a home, the most unbalanced first."""
    homes: int
    """Metered or not."""
    movable: int
    measured_channels: int
    """The channels whose voltages corrected the loads."""


def plan_view(survey: Survey, zone: tzinfo, moves: int, feeder: str | None) -> PlanView:
    """`zone` is the homes' own, which tells midday from evening."""
    readings = _trusted_readings(survey)
    voltages = Voltages(readings, survey.settings, zone) if readings else None
    plan = asdict(plan_moves(survey.area, survey.estimates.values(), moves, voltages, feeder))
    labelled = [move | {"labels": labels_of(survey.devices[move["device"]])} for move in plan["moves"]]
    return PlanView(**plan | {"moves": labelled})


def _trusted_readings(survey: Survey) -> Readings | None:
    """Without wrong clocks, frozen values, and the time before a reconnection."""
    columns = {
        channel: np.where(survey.on_its_phase(name), volts, np.nan)
        for name in survey.trusted
        for channel, volts in zip(survey.channels(name), survey.volts(name).T, strict=True)
        if np.isfinite(volts).any()
    }
    if not columns:
        return None
    return Readings(tuple(columns), survey.slots, np.column_stack(list(columns.values())).astype(np.float32))
