"""Results as GeoJSON (RFC 7946), for a GIS."""

import json
from collections.abc import Iterable, Sequence

from phasewatch.files.tables.output import Rows, with_labels
from phasewatch.model.areas import Area

SUFFIX = ".geojson"


def geojson_bytes(columns: Sequence[str], rows: Rows, areas: Iterable[Area]) -> bytes:
    """A point for each result row, at its device's bus, with the row, the bus and the labels as properties.

    The coordinates are the grid's own. A device whose bus has none is a feature without a geometry.
    """
    listed = {device.name: (device, area.grid) for area in areas for device in area.devices}
    name_at, rows = columns.index("device"), list(rows)
    placed = [listed[str(row[name_at])] for row in rows]
    with_bus = ([*row, device.bus] for row, (device, _) in zip(rows, placed, strict=True))
    headers, cells = with_labels([*columns, "bus"], with_bus, (device for device, _ in placed))
    features = []
    for row, (device, grid) in zip(cells, placed, strict=True):
        point = grid.coordinates.get(device.bus or "") if grid else None
        geometry = point and {"type": "Point", "coordinates": point}
        features.append({"type": "Feature", "geometry": geometry, "properties": dict(zip(headers, row, strict=True))})
    return json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False).encode() + b"\n"
