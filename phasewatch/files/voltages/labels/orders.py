"""The sets of names that meters give their three channels, such as L1, L2, L3 or red, yellow, blue."""

from collections.abc import Collection, Mapping

from phasewatch.files.tables.words import entries, words

Order = Mapping[str, int]
"""A channel's name -> its position, from 0 for L1."""

ORDERS: list[Order] = [
    {name: position for position, name in enumerate(words(order))} for orders in entries("orders") for order in orders
]
"""The names of voltages from phase to neutral. The more usual orders come first."""

PAIR_ORDERS: list[Order] = [
    {(order[k] + order[(k + 1) % 3])[::direction]: k for k in range(3) for direction in (1, -1)}
    for order in ("123", "abc", "rst", "ryb", "rwb")
]
"""The names of voltages between two phases, either way round. L1-L2 stands for L1, L2-L3 for L2, and L3-L1 for L3."""

NAMES = frozenset(name for order in ORDERS for name in order)
PAIR_NAMES = frozenset(name for order in PAIR_ORDERS for name in order)


def is_complete(order: Order, names: Collection[str]) -> bool:
    """Whether the names fill all three positions of an order."""
    return len({order[name] for name in names if name in order}) == 3


def in_complete_orders(names: Collection[str]) -> set[str]:
    """Those of the names that make up a whole order together.

    >>> sorted(in_complete_orders({"r", "w", "b", "a"}))
    ['b', 'r', 'w']
    """
    complete = [order for order in (*ORDERS, *PAIR_ORDERS) if len(names) > 2 and is_complete(order, names)]
    return {name for order in complete for name in names if name in order}
