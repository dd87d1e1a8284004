"""`phasewatch replay`: voltage files into central, over MQTT."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from phasewatch.cli import options
from phasewatch.errors import InputError
from simulator.cli.simulate import AccuracyClass, Seed

if TYPE_CHECKING:
    from phasewatch.files import VoltageOptions

PASSWORD_VARIABLE = "PHASEWATCH_BROKER_PASSWORD"
_MOST_REFUSALS_SHOWN = 10


@options.voltage_flags
def replay(
    voltages: Annotated[list[Path], Argument(metavar="VOLTAGES...", help="Voltage files, or folders of them.")],
    devices: options.DevicesFile,
    broker: Annotated[str, Option(metavar="URL", help="mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS.")],
    grid: options.GridPath = None,
    speed: Annotated[
        float | None, Option(metavar="N", help="N times real time. By default, or at 0, flat out.")
    ] = None,
    accuracy_class: AccuracyClass = 0,
    seed: Seed = 0,
    timeout: Annotated[str, Option(metavar="DURATION", help="Give up when central is silent this long.")] = "30s",
    username: Annotated[str | None, Option(metavar="NAME", help=f"Its password goes in {PASSWORD_VARIABLE}.")] = None,
    ca_file: Annotated[Path | None, Option(metavar="FILE", help="The authority of the broker's certificate.")] = None,
    cert_file: Annotated[Path | None, Option(metavar="FILE", help="A client certificate.")] = None,
    key_file: Annotated[Path | None, Option(metavar="FILE", help="Its key.")] = None,
    *,
    reading: "VoltageOptions",
) -> None:
    """Send voltage files to central, as the gateways would.

    It ends when central has acknowledged every reading.

    \b
    Examples:
      phasewatch replay day.csv --devices devices.csv --broker mqtt://localhost
      phasewatch replay export.csv --devices devices.csv \\
          --broker mqtt://localhost --speed 3600
    """
    from dataclasses import replace

    from pydantic import SecretStr, ValidationError

    from edge_agent.delivery.connection import BrokerError
    from edge_agent.delivery.publisher import DeliveryError
    from phasewatch import files
    from phasewatch.broker import BrokerSettings
    from phasewatch.model.areas import plan_areas
    from phasewatch.model.frames import to_readings
    from phasewatch.settings import parse_duration
    from simulator.physics.noise import check_class, with_noise
    from simulator.replay import Replay
    from simulator.scenario import stream
    from simulator.terminal import progress

    check_class(accuracy_class)
    if speed is not None and not 0 <= speed <= 1e12:
        raise InputError(f"The speed is a multiple of real time, such as 3600, and cannot be {speed:g}.")
    timeout_s = parse_duration(timeout)
    password = SecretStr(os.environ[PASSWORD_VARIABLE]) if PASSWORD_VARIABLE in os.environ else None
    try:
        target = BrokerSettings(
            url=broker, username=username, password=password, ca_file=ca_file, cert_file=cert_file, key_file=key_file
        )
    except ValidationError as error:
        raise InputError(f"--broker: {error.errors()[0]['msg'].removeprefix('Value error, ')}.") from None
    target.tls_context()
    listed = files.read_devices(devices)
    model = files.read_grid(grid) if grid else None
    areas = plan_areas(listed, model)

    read = files.read_voltages(voltages, listed, reading, options.show_progress())
    print(read.report, file=sys.stderr)
    readings = to_readings(read.frame, read.slot_s)
    if accuracy_class:
        shocks = stream(seed, "replay").standard_normal(readings.volts.shape)
        noisy = with_noise(readings.volts.astype(float), accuracy_class, shocks)
        readings = replace(readings, volts=noisy.round(2).astype(readings.volts.dtype))

    fleet = Replay(target, areas.values(), readings, read.slot_s, timeout_s)
    try:
        with fleet, progress("Replaying") as update:
            fleet.run(update, speed=speed)
    except BrokerError as error:
        sys.exit(str(error))
    except DeliveryError as error:
        sys.exit(f"{error}\n{fleet.unanswered()}")
    if refused := [f"{name}: {outbox.error!r}" for name, outbox in fleet.outboxes.items() if outbox.refused]:
        sys.exit("\n".join([f"Central refused readings of {len(refused)} devices:", *refused[:_MOST_REFUSALS_SHOWN]]))
    print(f"Central has stored all {fleet.total:,} readings of {len(fleet.outboxes)} devices.")
