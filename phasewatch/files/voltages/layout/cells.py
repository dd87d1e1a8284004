"""A table with one time in each row, whatever shape it had in its file."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from phasewatch.files.tables.sheets import Body, Distinct
from phasewatch.files.voltages.layout.head import Head
from phasewatch.files.voltages.times.instants import Intervals


@dataclass(frozen=True)
class Cells:
    head: Head
    body: Body
    shape: str = ""
    """The name of the file's shape, if the table was made from another one."""
    readings: Sequence[int] | None = None
    """The only columns that may hold readings, if the shape tells."""
    intervals: Intervals | None = None
    """Each row's time within its day, if no column holds that."""
    standard_offset_ms: int | None = None
    """The offset from UTC that the format prescribes."""
    _distinct: dict[int, Distinct] = field(default_factory=dict)

    def distinct(self, column: int) -> Distinct:
        if column not in self._distinct:
            self._distinct[column] = Distinct.of(self.body.columns[column])
        return self._distinct[column]
