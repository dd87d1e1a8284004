"""What `auto` noticed beside the phases, and what to do about it. A finding is true, or it is not given."""

from collections.abc import Iterator

import numpy as np

from phasewatch.estimation.auto.statistics.corrections import ALWAYS, Corrections
from phasewatch.estimation.auto.statistics.running import AutoStatistics
from phasewatch.estimation.auto.statistics.sample import live_channels
from phasewatch.model.channels import Layout
from phasewatch.model.devices import Device
from phasewatch.model.readings import POSSIBLE_V, slot_time
from phasewatch.model.results import PHASES, Estimate, Finding, FindingKind
from phasewatch.settings import Settings, format_duration

LEAST_IMPOSSIBLE = 3
FROZEN_CHANCE = 0.01
"""A run of equal readings is reported only if the meter's other readings would make one this rarely in a window."""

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
_CHECK_AGAIN = "Check on site again, with the meter's number and this area's names for the phases."


def row_findings(device: Device, row: Estimate, disputed: bool, astray: bool) -> Iterator[Finding]:
    """Only a confirmed phase is held against a label, a record or a check.

    A box is installed to be a reference, so its order matters. A home's order is arbitrary, and only a result.
    """

    def finding(kind: FindingKind, message: str) -> Finding:
        return Finding(kind, device.name, row.area, message, ACTIONS[kind])

    if row.status == "foreign":
        yield finding("foreign", "its voltage does not follow this transformer")
    elif astray and row.status == "uncertain":
        yield finding("foreign", f"its listed bus {device.bus} or its transformer is wrong")
    elif disputed:
        message = f"checked on {device.checked_phase}, but measured on {row.phase}"
        yield Finding("contradicted", device.name, row.area, message, _CHECK_AGAIN)
    elif row.status == "confirmed":
        if device.kind == "box" and len(row.phase) == 3 and row.phase not in (PHASES, device.recorded_phase):
            yield finding("miswired", f"L1, L2 and L3 are on {row.phase[0]}, {row.phase[1]} and {row.phase[2]}")
        if device.recorded_phase and device.recorded_phase != row.phase:
            yield finding("contradicted", f"recorded on {device.recorded_phase}, but measured on {row.phase}")


def correction_findings(area: str, corrections: Corrections, settings: Settings) -> Iterator[Finding]:
    def when(slot: int) -> str:
        return f"{slot_time(slot, settings.slot_s):%Y-%m-%d %H:%M} UTC"

    for move in corrections.reconnections:
        phases = f" from {move.before} to {move.after}" if move.before else ""
        message, time = f"reconnected{phases} at {when(move.slot)}", slot_time(move.slot, settings.slot_s)
        yield Finding("reconnected", move.device, area, message, ACTIONS["reconnected"], time)
    for shift in corrections.shifts:
        offset = f"{format_duration(abs(shift.late) * settings.slot_s)} {'ahead' if shift.late > 0 else 'behind'}"
        since = f" since {when(shift.first)}" if shift.first > -ALWAYS else ""
        until = f" until {when(shift.stop)}" if shift.stop < ALWAYS else ""
        message = f"its clock {'was' if until else 'is'} {offset}{since}{until}"
        yield Finding("clock", shift.device, area, message, ACTIONS["clock"])


def meter_findings(area: str, layout: Layout, statistics: AutoStatistics) -> Iterator[Finding]:
    # A meter at a stiff busbar, or one that reports whole volts, often repeats itself and is not frozen.
    run, readings = statistics.frozen_run, statistics.used + statistics.repeated
    in_runs = np.maximum(statistics.repeated, statistics.frozen + run - 1)
    rate = np.maximum(statistics.unchanged - in_runs, 0) / np.maximum(readings - in_runs, 1)
    frozen = (statistics.frozen > 0) & (readings * np.minimum(rate, 1) ** (run - 1) < FROZEN_CHANCE)
    live = live_channels(statistics, layout)
    for k in np.unique(layout.owner[frozen | (statistics.impossible > 0)]):
        meter = layout.sending[k]
        name, columns = meter.device.name, np.array(meter.columns)
        if frozen[columns].any():
            hours = in_runs[columns].max() * statistics.slot_s / 3600
            message = f"it repeated one value for {hours:.0f} h, which are left out"
            yield Finding("frozen", name, area, message, ACTIONS["frozen"])
        # A one-phase home with three channels sends junk on the two that are not connected, and is not at fault.
        connected = columns[live[columns]] if live[columns].any() and meter.device.kind == "hems" else columns
        if (count := int(statistics.impossible[connected].sum())) >= LEAST_IMPOSSIBLE:
            message = f"{count} impossible values, outside {POSSIBLE_V[0]:.0f} to {POSSIBLE_V[1]:.0f} V, are left out"
            yield Finding("impossible", name, area, message, ACTIONS["impossible"])
