"""DIgSILENT PowerFactory's DGS export, as text or JSON.

A file is a table per class. An element meets a terminal in a cubicle (`StaCubic`), which may hold a switch; either
the cubicle points to the element, or the element to the cubicle. Class and attribute names are taken in lower case.
"""

import csv
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

from phasewatch.errors import InputError
from phasewatch.files.grids.model import (
    OPEN,
    OUT_OF_SERVICE,
    UNSUPPORTED,
    Element,
    GridFile,
    Model,
    Terminal,
    impedance,
    phases_in_use,
)
from phasewatch.files.tables.source import printable

Tables = Mapping[str, list[Element]]

_SIDES = (("bus1", "bushv"), ("bus2", "buslv"))
_THREE_WINDINGS = (("bushv",), ("busmv",), ("buslv",))
# Class -> kind, the attribute with its power, and kW per unit of that.
_CONNECTIONS = {
    "elmlod": ("load", "plini", 1000),
    "elmlodlv": ("load", "plini", 1),
    "elmlodmv": ("load", "plini", 1000),
    "elmasm": ("load", "pgini", 1000),
    "elmgenstat": ("generator", "sgn", 1000),
    "elmpvsys": ("generator", "sgn", 1),
    "elmsym": ("generator", "pgini", 1000),
}
# `phtech` as a number: from these on it means one phase.
_FIRST_SINGLE_PHASE = {"load": 7, "generator": 2}
_ELECTRICAL = ("elm", "sta", "typ")
_HANDLED = {"elmterm", "elmlne", "elmcoup", "relfuse", "elmtr2", "elmtr3", "elmxnet", *_CONNECTIONS}


def read_dgs_text(text: str, origin: str) -> GridFile:
    tables: dict[str, list[Element]] = defaultdict(list)
    table, header = "", []
    lines = text.split("\n")
    for number, line in enumerate(lines, start=1):
        if not (line := line.strip()).strip(";") or line.startswith("*"):
            continue
        where = f"{origin}, line {number}"
        try:
            cells = next(csv.reader([line], delimiter=";"))
        except csv.Error as error:
            raise InputError(f"{where}: {error}.") from error
        if line.startswith("$$"):
            table, *header = (cell.removeprefix("$$").partition("(")[0].strip().lower() for cell in cells)
            header = [name for name in header if name]
        elif header:
            # Rows may leave out empty values at their end, and a matrix (`rX:0`) may run past its header.
            cut_off = number == len(lines) and len(cells) < len(header)
            if cut_off or (any(cells[len(header) :]) and ":" not in "".join(header) and table.startswith(_ELECTRICAL)):
                raise InputError(f"{where}: has {len(cells)} values, but its table has {len(header)} columns.")
            tables[table].append(Element(where, cells[0].strip(), dict(zip(header, cells, strict=False))))
    return _Import(tables, Model(origin, "DGS")).run()


def read_dgs_json(content: Mapping[str, Any], origin: str) -> GridFile:
    tables: dict[str, list[Element]] = defaultdict(list)
    for table, held in content.items():
        header = [name.lower() for name in held["Attributes"]]
        for number, values in enumerate(held["Values"], start=1):
            where = f"{origin}, {printable(table)} row {number}"
            if len(values) != len(header):
                raise InputError(f"{where}: has {len(values)} values, but its table has {len(header)} attributes.")
            tables[table.lower()].append(Element(where, str(values[0]), dict(zip(header, values, strict=True))))
    return _Import(tables, Model(origin, "DGS as JSON")).run()


def _name(element: Element) -> str:
    return element.text("loc_name") or element.id


def _is_closed(switch: Element) -> bool:
    state = switch.number("on_off")
    return (switch.number("isclosed") if state is None else state) != 0


class _Import:
    def __init__(self, tables: Tables, model: Model) -> None:
        self.model = model
        self.tables = defaultdict(list, {t: [e for e in rows if e.text("op") != "D"] for t, rows in tables.items()})
        self.by_id = {element.id: element for rows in self.tables.values() for element in rows}
        self.cubicles: dict[str, list[Element]] = defaultdict(list)
        for cubicle in self.tables["stacubic"]:
            self.cubicles[cubicle.text("obj_id")].append(cubicle)
        switches = self.tables["staswitch"] + self.tables["relfuse"]
        self.open = {switch.text("fold_id") for switch in switches if not _is_closed(switch)}
        self.sections: dict[str, list[Element]] = defaultdict(list)
        for section in self.tables["elmlnesec"]:
            self.sections[section.text("fold_id")].append(section)

    def run(self) -> GridFile:
        model, tables = self.model, self.tables
        if tables["elmterm"] and not tables["stacubic"]:
            raise InputError(f"{model.origin}: has no StaCubic table, which tells what is connected where.")
        self._terminals()
        for switch in tables["elmcoup"] + [fuse for fuse in tables["relfuse"] if fuse.id in self.cubicles]:
            ends, off = self._ends(switch, _SIDES)
            model.switch(_name(switch), ends[0], ends[1], closed=_is_closed(switch) and not off)
        for line in tables["elmlne"]:
            self._line(line)
        for table, sides, rating in (("elmtr2", _SIDES, "strn"), ("elmtr3", _THREE_WINDINGS, "strn3_l")):
            for transformer in tables[table]:
                ends, off = self._ends(transformer, sides)
                mva = (self._type(transformer).number(rating) or 0) * (transformer.number("ntnum") or 1)
                model.transformer(_name(transformer), ends, round(1000 * mva, 3), off)
        for source in tables["elmxnet"]:
            ends, off = self._ends(source, _SIDES[:1])
            model.source(_name(source), ends[0], off)
        for table, (kind, power, kw_per_unit) in _CONNECTIONS.items():
            for element in tables[table]:
                ends, off = self._ends(element, _SIDES[:1])
                kw = (element.number(power) or element.number("pgini") or 0) * (element.number("ngnum") or 1)
                model.load(_name(element), ends[0], kind, kw * kw_per_unit, self._phases(element, kind), off)
        for table in sorted(tables.keys() - _HANDLED):
            for element in tables[table]:
                if element.id in self.cubicles or element.text("bus1") or table == "elmlodlvp":
                    model.skip(f"{printable(table)} elements", _name(element), UNSUPPORTED)
        return model.build()

    def _type(self, element: Element) -> Element:
        return self.by_id.get(element.text("typ_id")) or Element(element.origin, "", {})

    def _terminals(self) -> None:
        """Places are the terminals' GPS positions or, with none, their places in the largest diagram."""
        terminals = {terminal.id: terminal for terminal in self.tables["elmterm"]}
        places = {key: (t.number("gpslon") or 0, t.number("gpslat") or 0) for key, t in terminals.items()}
        places = {key: place for key, place in places.items() if any(place)}
        symbols = [symbol for symbol in self.tables["intgrf"] if symbol.text("pdataobj") in terminals]
        if symbols and not places:
            diagram = Counter(symbol.text("fold_id") for symbol in symbols).most_common(1)[0][0]
            places = {
                symbol.text("pdataobj"): (symbol.number("rcenterx") or 0, symbol.number("rcentery") or 0)
                for symbol in symbols
                if symbol.text("fold_id") == diagram
            }
        for key, terminal in terminals.items():
            station = self.by_id.get(terminal.text("fold_id"))
            self.model.terminals[key] = Terminal(
                _name(terminal),
                terminal.number("uknom"),
                not terminal.number("outserv"),
                places.get(key),
                _name(station) if station else "",
            )

    def _cubicles(self, element: Element, sides: tuple[tuple[str, ...], ...]) -> list[Element | None]:
        """The cubicle on each side of an element."""
        pointed = [
            next((self.by_id[key] for a in side if (key := element.text(a)) in self.by_id), None) for side in sides
        ]
        rest = sorted(
            (c for c in self.cubicles.get(element.id, ()) if c not in pointed), key=lambda c: c.text("obj_bus")
        )
        return [cubicle or (rest.pop(0) if rest else None) for cubicle in pointed]

    def _ends(self, element: Element, sides: tuple[tuple[str, ...], ...]) -> tuple[list[str], str | None]:
        """An element's terminals, empty where it has none, and why it does not count."""
        cubicles = self._cubicles(element, sides)
        ends = [(cubicle.text("cterm") or cubicle.text("fold_id")) if cubicle else "" for cubicle in cubicles]
        opened = any(cubicle and cubicle.id in self.open for cubicle in cubicles)
        return ends, OUT_OF_SERVICE if element.number("outserv") else OPEN if opened else None

    def _line(self, line: Element) -> None:
        ends, off = self._ends(line, _SIDES)
        parts = self.sections.get(line.id) or [line]
        lengths = [part.number("dline") for part in parts]
        length_km = None if None in lengths else sum(filter(None, lengths))
        shares = [(km or 0) / length_km if length_km else 1 / len(parts) for km in lengths]
        shares = [share / (line.number("nlnum") or 1) for share in shares]
        phase = _weighted([impedance(t.number("rline"), t.number("xline")) for t in map(self._type, parts)], shares)
        neutral = _weighted([_neutral(self._type(part)) for part in parts], shares)
        if phase is None and length_km and (whole := impedance(line.number("r1"), line.number("x1"))):
            phase = whole / length_km
        self.model.line(_name(line), ends, length_km, phase, neutral, off)

    def _phases(self, element: Element, kind: str) -> int | None:
        """A connection with power on only one phase is single-phase, whatever it is called."""
        if used := phases_in_use([element.number(f"plini{phase}") for phase in "rst"]):
            return used
        cubicle = self._cubicles(element, _SIDES[:1])[0]
        if cubicle and cubicle.number("nphase") == 1:
            return 1
        technology = element.text("phtech") or self._type(element).text("phtech")
        if technology.isdecimal():
            return 1 if int(technology) >= _FIRST_SINGLE_PHASE[kind] else 3
        return None if not technology else 1 if technology.startswith("1") else 3


def _neutral(line_type: Element) -> complex | None:
    """The neutral's own impedance less its mutual one, which is what `rline` and `xline` are for a phase."""
    own = impedance(line_type.number("rnline"), line_type.number("xnline"))
    if not own or line_type.number("nneutral") == 0:
        return None
    net = own - (impedance(line_type.number("rpnline"), line_type.number("xpnline")) or 0)
    return net if net.real > 0 and net.imag >= 0 else None


def _weighted(values: list[complex | None], shares: list[float]) -> complex | None:
    return None if None in values else sum((value or 0) * share for value, share in zip(values, shares, strict=True))
