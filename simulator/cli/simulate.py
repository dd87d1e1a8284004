"""`phasewatch simulate`: a case folder with simulated voltages and their true phases."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from phasewatch.cli import options
from phasewatch.errors import InputError

Seed = Annotated[int, Option("--seed", metavar="N", min=0, help="The same seed gives the same result.")]
AccuracyClass = Annotated[
    float, Option("--accuracy-class", metavar="PERCENT", help="Meter noise; its sigma is a third of this.")
]
Days = Annotated[float, Option("--days", metavar="N", help="How long to simulate.")]
Slot = Annotated[str, Option("--slot", metavar="DURATION", help="The time between readings.")]
Kron = Annotated[bool, Option("--kron", help="Earth the neutral at every bus (Kron's reduction).")]
OwnDevices = Annotated[
    Path | None, Option("--devices", metavar="FILE", help="Your meters, each with its bus. By default they are placed.")
]


def simulate(
    output: Annotated[Path, Option("--output", metavar="DIR", help="The case folder to write.")],
    grid: options.GridPath = None,
    devices: OwnDevices = None,
    random_grid: Annotated[bool, Option("--random-grid", help="Draw a grid and its meters from the seed.")] = False,
    days: Days = 30,
    slot: Slot = "15min",
    start: Annotated[str, Option(metavar="TIME", help="The first slot; it sets the season.")] = "2025-03-03",
    seed: Seed = 0,
    accuracy_class: AccuracyClass = 0,
    kron: Kron = False,
    pv: Annotated[float | None, Option(metavar="SHARE", help="Homes with PV, from 0 to 1.")] = None,
    chargers: Annotated[float | None, Option(metavar="SHARE", help="Homes with a charger.")] = None,
    heat_pumps: Annotated[float | None, Option(metavar="SHARE", help="Homes with a heat pump.")] = None,
    fault: Annotated[
        list[str] | None,
        Option(
            metavar="NAME[:WHO][@TIME]",
            help="Repeatable: miswired, foreign, clock, frozen, impossible, gaps, drift, rounding, reconnected, "
            "outage, tap-change, wrong-record, wrong-grid. WHO is a count, or devices with commas between.",
        ),
    ] = None,
) -> None:
    """Simulate voltages with known phases, on your grid or a look-alike of the paper's."""
    from dataclasses import replace

    from phasewatch.settings import parse_duration
    from simulator.case import Case
    from simulator.choose import choose_scenario
    from simulator.faults import inject
    from simulator.folder import check_place, write_case
    from simulator.physics.timeline import Timeline, parse_time
    from simulator.varied import random_scenario

    if random_grid and (grid or devices):
        raise InputError("--random-grid draws its own grid and devices: leave out --grid and --devices.")
    check_place(output, filter(None, (grid, devices)))
    timeline = Timeline(days, parse_duration(slot), parse_time(start))
    scenario = random_scenario(seed, timeline) if random_grid else choose_scenario(grid, devices, timeline, seed)
    shares = {"pv": pv, "chargers": chargers, "heat_pumps": heat_pumps}
    mix = replace(scenario.mix, **{name: share for name, share in shares.items() if share is not None})
    case = Case.of(replace(scenario, mix=mix, kron=kron or scenario.kron)).noisy(accuracy_class, seed)
    case = inject(case, fault or (), seed)

    boxes = sum(device.kind == "box" for device in case.devices)
    place = grid or ("a random grid" if random_grid else "the look-alike grid")
    meters = f"{boxes} boxes and {len(case.devices) - boxes} HEMS"
    print(f"Simulating {timeline.slots} slots of {slot} for {meters} on {place} ...", file=sys.stderr)
    if added := len(case.grid.loads) - len(scenario.grid.loads):
        print(f"{added} HEMS had no free connection at their bus, and were given one.", file=sys.stderr)
    write_case(case, output)
    print(f"Wrote {output}, with {len(case.faults)} faults. All of its voltages are simulated.")
