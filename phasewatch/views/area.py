"""The area view."""

from datetime import datetime

from phasewatch.model.devices import Kind
from phasewatch.model.results import COLUMNS, Status
from phasewatch.views import balance
from phasewatch.views.base import Notice, View
from phasewatch.views.sketch import Sketch, sketch
from phasewatch.views.survey import Survey


class DeviceRow(View):
    """A result row, with what the devices file says."""

    device: str
    area: str
    zone: str
    phase: str
    """A, B or C; for three channels their order, such as BCA; empty without evidence."""
    probability: float | None
    status: Status
    samples: int
    reason: str
    kind: Kind
    channels: int
    bus: str | None
    feeder: str | None
    anchor: bool
    recorded_phase: str | None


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
        anchor=device == survey.area.anchor,
        recorded_phase=device.recorded_phase,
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
