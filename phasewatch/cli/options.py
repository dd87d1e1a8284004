"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

DevicesFile = Annotated[
    Path, Option("--devices", metavar="FILE", help="The meters: device, kind (box or hems), and optionally bus.")
]
GridPath = Annotated[
    Path | None,
    Option("--grid", metavar="PATH", help="A grid folder, or a DGS, pandapower or power-grid-model file."),
]
Method = Annotated[str, Option("--method", metavar="NAME", help="auto, s0-j1, or s1-j1 to s4-j3.")]
Window = Annotated[str, Option("--window", metavar="DURATION", help="How much of the newest data counts.")]
ZoneCount = Annotated[
    int | None, Option("--zones", metavar="N", min=1, help="Zones per area. By default the silhouette chooses.")
]
Salience = Annotated[
    float,
    Option("--salience", metavar="SHARE", help="For j2 and j3: the share of the largest deviation that is salient."),
]
FileSlot = Annotated[
    str | None, Option("--slot", metavar="DURATION", help="The time grid, such as 15min. By default from the data.")
]
Timezone = Annotated[
    str | None,
    Option("--timezone", metavar="TZ", help="The zone of stamps without an offset, such as Europe/Berlin; else UTC."),
]
