"""What `auto` noticed beside the phases, and what to do about it."""

import numpy as np

from phasewatch.estimation.auto.cohorts import live_channels
from phasewatch.estimation.auto.corrections import ALWAYS, Corrections
from phasewatch.estimation.auto.statistics import AutoStatistics
from phasewatch.model.areas import Area
from phasewatch.model.channels import Layout
from phasewatch.model.devices import Device
from phasewatch.model.readings import POSSIBLE_V, slot_time
from phasewatch.model.results import PHASES, Estimate, Finding, FindingKind
from phasewatch.settings import Settings, format_duration

LEAST_IMPOSSIBLE = 2

ACTIONS: dict[FindingKind, str] = {
    "reconnected": "Check that work was done here, and update the records. Its earlier readings no longer count.",
    "contradicted": "Correct the recorded phase, or check it on site.",
    "miswired": "Rewire or relabel its channels; or, if they are rotated on purpose, enter that order as its "
    "recorded_phase. The estimates already allow for it.",
    "foreign": "Check its area and bus in the devices file, and the open points of the grid.",
    "clock": "Set the device's clock and time zone. The estimates already allow for the offset.",
    "frozen": "If it still repeats itself, restart the meter and check its link to the gateway.",
    "impossible": "Check the scale in the gateway's settings, and the meter's voltage leads.",
}


def row_findings(device: Device, row: Estimate) -> list[Finding]:
    """Only a confirmed phase is held against a label or a record."""
    found: list[tuple[FindingKind, str]] = []
    if row.status == "foreign":
        found.append(("foreign", "its voltage does not follow this transformer"))
    elif row.status == "confirmed":
        if len(row.phase) == 3 and row.phase not in (PHASES, device.recorded_phase):
            found.append(
                ("miswired", f"miswired: L1, L2 and L3 are on {row.phase[0]}, {row.phase[1]} and {row.phase[2]}")
            )
        if device.recorded_phase and device.recorded_phase != row.phase:
            found.append(("contradicted", f"recorded on {device.recorded_phase}, but measured on {row.phase}"))
    return [Finding(kind, device.name, row.area, message, ACTIONS[kind]) for kind, message in found]


def data_findings(
    area: Area, layout: Layout, settings: Settings, statistics: AutoStatistics, corrections: Corrections
) -> list[Finding]:
    findings = []

    def note(kind: FindingKind, device: str, message: str, slot: int | None = None) -> None:
        time = None if slot is None else slot_time(slot, settings.slot_s)
        findings.append(Finding(kind, device, area.name, message, ACTIONS[kind], time))

    def when(slot: int) -> str:
        return f"{slot_time(slot, settings.slot_s):%Y-%m-%d %H:%M} UTC"

    for move in corrections.moves:
        note(
            "reconnected",
            move.device,
            f"reconnected from {move.before} to {move.after} at {when(move.slot)}",
            move.slot,
        )
    for shift in corrections.shifts:
        offset = f"{format_duration(abs(shift.late) * settings.slot_s)} {'ahead' if shift.late > 0 else 'behind'}"
        since = f" since {when(shift.first)}" if shift.first > -ALWAYS else ""
        until = f" until {when(shift.stop)}" if shift.stop < ALWAYS else ""
        note("clock", shift.device, f"its clock {'was' if until else 'is'} {offset}{since}{until}")

    # A single-phase meter with three channels sends junk on the two that are not connected, and is not at fault.
    live = live_channels(statistics, layout)
    for k in np.unique(layout.owner[statistics.frozen + statistics.impossible > 0]):
        meter = layout.sending[k]
        columns = np.array(meter.columns)
        if statistics.frozen[columns].any():
            hours = statistics.stuck[columns].max() * settings.slot_s / 3600
            note("frozen", meter.device.name, f"frozen: it repeated one value for {hours:.0f} h, which are left out")
        connected = columns[live[columns]] if live[columns].any() and meter.device.kind == "hems" else columns
        if (count := int(statistics.impossible[connected].sum())) >= LEAST_IMPOSSIBLE:
            span = f"{POSSIBLE_V[0]:.0f} to {POSSIBLE_V[1]:.0f} V"
            note("impossible", meter.device.name, f"{count} impossible values, outside {span}, are left out")
    return findings
