"""The area view."""

from datetime import datetime

from phasewatch.model.devices import Kind
from phasewatch.model.results import COLUMNS, PHASES
from phasewatch.views import balance
from phasewatch.views.base import Notice, View, labels_of
from phasewatch.views.sketch import Sketch, sketch
from phasewatch.views.survey import Survey
from phasewatch.wire import ResultRow


class DeviceRow(ResultRow, View):
    """A result row, with what the devices file says."""

    kind: Kind
    channels: int
    bus: str | None
    feeder: str | None
    anchor: bool
    """Whether it is the area's anchor, and its L1, L2 and L3 are still what A, B and C mean."""
    recorded_phase: str | None
    checked_phase: str | None
    """The newest check on site that still counts."""
    labels: dict[str, str]
    """The devices file's further columns, without the empty ones."""


class AreaView(View):
    name: str
    method: str
    start: datetime | None
    """The window's first reading; null if it has none."""
    end: datetime | None
    devices: list[DeviceRow]
    sketch: Sketch | None
    """Null without a grid."""
    feeders: list[balance.Feeder]
    voltages: list[balance.PhaseVoltage]
    findings: list[Notice]


def device_row(survey: Survey, name: str) -> DeviceRow:
    device, estimate = survey.devices[name], survey.estimates[name]
    return DeviceRow(
        **{column: getattr(estimate, column) for column in COLUMNS},
        kind=device.kind,
        channels=len(survey.channels(name)),
        bus=device.bus,
        feeder=survey.feeder(name),
        anchor=device == survey.area.anchor and estimate.phase in ("", PHASES),
        recorded_phase=device.recorded_phase,
        checked_phase=device.checked_phase,
        labels=labels_of(device),
    )


def area_view(survey: Survey) -> AreaView:
    return AreaView(
        name=survey.area.name,
        method=survey.settings.method,
        start=survey.start,
        end=survey.end,
        devices=[device_row(survey, name) for name in survey.devices],
        sketch=sketch(survey),
        feeders=balance.feeders(survey),
        voltages=balance.voltages(survey),
        findings=survey.findings,
    )
