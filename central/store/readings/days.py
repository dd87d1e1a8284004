"""How readings combine. No I/O.

For one channel and time, the later value wins, except that a null replaces nothing and an impossible value never
replaces a possible one. A reading as long as a slot or longer goes to the slot of its start. Shorter ones are samples:
their slot is the mean of the possible ones, as `frames.to_readings` has it, and outranks a longer reading there.
So neither order, nor batching, nor repeats change a block.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from central.store.readings.codec import Block, Samples
from central.store.readings.inbox import Entry
from phasewatch.arrays import BoolArray, IntArray
from phasewatch.model.devices import channel_names
from phasewatch.model.readings import VoltArray, possible
from phasewatch.settings import DAY_S


class Values(NamedTuple):
    """Single readings in the order of their arrival, without the nulls."""

    names: tuple[str, ...]
    channel: IntArray
    """Indices into `names`."""
    time_s: IntArray
    volts: VoltArray
    short: BoolArray

    def only(self, chosen: IntArray | BoolArray) -> "Values":
        return Values(self.names, self.channel[chosen], self.time_s[chosen], self.volts[chosen], self.short[chosen])


def flatten(entries: Sequence[Entry], slot_s: int) -> tuple[Values, list[str]]:
    """The entries' readings, and the device of each of their channels."""
    names: list[str] = []
    owners: list[str] = []
    first: dict[tuple[str, int], int] = {}
    for device, count in dict.fromkeys((entry.device, entry.channels) for entry in entries):
        first[device, count] = len(names)
        names += channel_names(device, count)
        owners += [device] * count
    heads = [(first[e.device, e.channels], e.channels, e.start_s, e.step_s, len(e.volts) // 4) for e in entries]
    base, width, start_s, step_s, size = np.array(heads, dtype=np.int64).reshape(-1, 5).T
    volts = np.frombuffer(b"".join(entry.volts for entry in entries), "<f4")
    entry = np.repeat(np.arange(len(entries)), size)
    row, column = np.divmod(np.arange(len(volts)) - (np.cumsum(size) - size)[entry], width[entry])
    time_s = np.add(start_s[entry], row * step_s[entry], dtype=np.int64)
    values = Values(tuple(names), base[entry] + column, time_s, volts, (step_s < slot_s)[entry])
    return values.only(~np.isnan(volts)), owners


def by_day(values: Values) -> Iterator[tuple[int, Values]]:
    for day, chosen in _groups(values.time_s // DAY_S):
        yield day, values.only(chosen)


def merge(
    block: Block | None, stored: Mapping[str, Samples], values: Values, slot_s: int
) -> tuple[Block, dict[str, Samples]]:
    """A day's block with `values` in it, and the samples that changed. `stored` has those of their channels."""
    seconds, count = values.time_s % DAY_S, DAY_S // slot_s
    used, column = np.unique(values.channel, return_inverse=True)
    names = tuple(values.names[k] for k in used)

    news = np.full(count * len(used), np.nan, dtype=np.float32)
    cells, volts = _latest_values((seconds // slot_s * len(used) + column)[~values.short], values.volts[~values.short])
    news[cells] = volts
    block = overlay(block, Block(names, news.reshape(count, len(used))))

    changed, short = {}, np.flatnonzero(values.short)
    for k, chosen in _groups(column[short]):
        parts = [stored[names[k]]] if names[k] in stored else []
        parts.append(Samples(seconds[short[chosen]], values.volts[short[chosen]]))
        times, samples = np.concatenate([p.seconds for p in parts]), np.concatenate([p.volts for p in parts])
        changed[names[k]] = Samples(*_latest_values(times, samples))
    if sampled := {**stored, **changed}:
        means = np.stack([_means(one, slot_s) for one in sampled.values()], axis=1)
        block = overlay(block, Block(tuple(sampled), means))
    return block, changed


def overlay(old: Block | None, new: Block) -> Block:
    if old is None:
        return new
    channels = tuple(dict.fromkeys(old.channels + new.channels))
    volts = spread(old, channels)
    news = spread(new, channels)
    return Block(channels, np.where(possible(news) | ~(np.isnan(news) | possible(volts)), news, volts))


def spread(block: Block, channels: Sequence[str], rows: slice = slice(None)) -> VoltArray:
    """Rows of a block with the given columns, in a new array."""
    if block.channels == channels:
        return block.volts[rows].copy()
    position = {channel: k for k, channel in enumerate(block.channels)}
    columns = np.array([position.get(channel, -1) for channel in channels], dtype=np.int64)
    volts = block.volts[rows][:, columns]
    volts[:, columns < 0] = np.nan
    return volts


def changed_rows(old: Block | None, new: Block) -> IntArray:
    before = np.nan if old is None else spread(old, new.channels)
    return np.flatnonzero(((before != new.volts) & ~np.isnan(new.volts)).any(axis=1))


def _latest_values(keys: IntArray, volts: VoltArray) -> tuple[IntArray, VoltArray]:
    """Each key once, ascending, with its last possible value, or else its last."""
    order = np.argsort(2 * keys + possible(volts), kind="stable")
    last = order[np.diff(keys[order], append=-1) != 0]
    return keys[last], volts[last]


def _means(samples: Samples, slot_s: int) -> VoltArray:
    slots, good = samples.seconds // slot_s, possible(samples.volts)
    means = np.full(DAY_S // slot_s, np.nan, dtype=np.float32)
    np.fmax.at(means, slots[~good], samples.volts[~good])
    counts = np.bincount(slots[good], minlength=len(means))
    sums = np.bincount(slots[good], samples.volts[good], minlength=len(means))
    means[counts > 0] = sums[counts > 0] / counts[counts > 0]
    return means


def _groups(keys: IntArray) -> Iterator[tuple[int, IntArray]]:
    """Each key, with its positions in their order."""
    if len(keys):
        order = np.argsort(keys, kind="stable")
        for chosen in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
            yield int(keys[chosen[0]]), chosen
