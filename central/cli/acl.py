"""`phasewatch acl`: Mosquitto's access list, from the devices file.

Each device gets its four topics by name. A pattern on the username would leave the area open, and would let in any
user of the password file, whether the devices file still lists it or not.
"""

import sys
from collections.abc import Iterable, Sequence
from typing import Annotated

from typer import Option

from phasewatch.cli import options
from phasewatch.errors import InputError

CENTRAL_USER = "phasewatch-central"


def acl(
    devices: options.DevicesFile,
    grid: options.GridPath = None,
    central_user: Annotated[
        list[str] | None,
        Option(
            "--central-user", metavar="NAME", help=f"Central's user; one for each process. [default: {CENTRAL_USER}]"
        ),
    ] = None,
) -> None:
    """Print a Mosquitto ACL that confines each device to its own topics."""
    from phasewatch import files
    from phasewatch.model.areas import plan_areas

    areas = plan_areas(files.read_devices(devices), files.read_grid(grid) if grid else None)
    places = [(area.name, device.name) for area in areas.values() for device in area.devices]
    sys.stdout.buffer.write(render(places, central_user or [CENTRAL_USER]).encode())


def render(places: Iterable[tuple[str, str]], central_users: Sequence[str]) -> str:
    """The ACL for devices given as (area, name)."""
    from phasewatch.broker import user_of
    from phasewatch.wire import OWNER_TOPIC, echo_topic, every, topic

    lines = ["# Written by `phasewatch acl`. Whatever is not listed here is denied."]
    for user in central_users:
        if not user or user != user_of(user):
            raise InputError(f"--central-user {user!r}: use only letters, digits and the signs - _ . ~")
        lines += ["", f"user {user}", f"topic read {every('voltage')}", f"topic read {every('status')}"]
        lines += [f"topic write {every('ack')}", f"topic write {every('phase')}"]
        lines += [f"topic readwrite {OWNER_TOPIC}", f"topic readwrite {echo_topic('+')}"]
    for area, device in places:
        if device in central_users:
            raise InputError(f'The device "{device}" has the name of central\'s user: choose another --central-user.')
        lines += ["", f"user {user_of(device)}"]
        lines += [f"topic write {topic(area, device, 'voltage')}", f"topic write {topic(area, device, 'status')}"]
        lines += [f"topic read {topic(area, device, 'ack')}", f"topic read {topic(area, device, 'phase')}"]
    return "\n".join(lines) + "\n"
