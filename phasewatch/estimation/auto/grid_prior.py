"""The prior from a grid file: the linearised grid, with loads of equal size.

A load drops its own phase's voltage along the phase conductor that it shares with a meter. Its return current also
shifts the neutral, which lowers that phase further and raises the other two by half as much. So the phase
conductor's drop counts in the balanced and the unbalanced shape, and the neutral's in the unbalanced one alone.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, depth_first_order, dijkstra
from scipy.sparse.linalg import splu

from phasewatch.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from phasewatch.estimation.auto.prior import Prior, Tolerance
from phasewatch.grid.elements import NOMINAL_V
from phasewatch.grid.network import Network

METER_TOLERANCE = Tolerance(chance=0.05, response=0.05, lopsided=0.3, shortfall=2.0, unrelated=1e-5)
GROUP_TOLERANCE = Tolerance(chance=0.08, response=0.1, lopsided=0.3, shortfall=0.0, unrelated=1e-4)
BEARABLE_DOUBT = 0.25
TAN_PHI = 0.25
TRANSFORMER_PU = 0.012 + 0.038j
"""A distribution transformer's usual short-circuit impedance."""
_EARTH_OHM = 1e-7


def grid_prior(network: Network, buses: Sequence[str | None]) -> Prior:
    """The prior for meters at `buses`. Place 0 is the transformer."""
    phase_ohm, neutral_ohm = _effective(1 / network.admittances()), _effective(1 / network.admittances(neutral=True))
    order, after = _walk(network, phase_ohm)
    known = np.argsort(order)[network.index(bus for bus in buses if bus)]
    ranks = np.union1d(known, [0])
    listed = np.full(len(buses), -1)
    listed[[bool(bus) for bus in buses]] = np.searchsorted(ranks, known)
    spans = np.searchsorted(ranks, np.column_stack([np.arange(network.size), after]))

    # A grid file may list no loads, so every metered bus has at least one.
    places, grid = order[ranks], network.grid
    loads = np.bincount(network.index(load.bus for load in grid.loads), minlength=network.size)
    loads[places] = np.maximum(loads[places], 1)
    base_ohm = 3 * NOMINAL_V**2 / (1000 * np.array([transformer.kva for transformer in grid.transformers]))
    source_ohm = _effective(base_ohm * TRANSFORMER_PU)
    own = _drops(network, places, phase_ohm, source_ohm)[:, loads > 0]
    if len(source_ohm) == 1 and np.array_equal(phase_ohm, neutral_ohm):
        neutral = own - source_ohm
    else:
        neutral = _drops(network, places, neutral_ohm, np.full(len(base_ohm), _EARTH_OHM))[:, loads > 0]
    loads = loads[loads > 0]

    apart, together, uneven = own * np.sqrt(loads), own @ loads, (own + 1.5 * neutral) * np.sqrt(loads)
    balanced = np.stack([apart @ apart.T, np.outer(together, together)])
    branches = np.unique(spans[spans[:, 1] > spans[:, 0]], axis=0)
    return Prior(
        balanced,
        uneven @ uneven.T,
        branches,
        _meshes(network, order, after, ranks),
        listed,
        METER_TOLERANCE,
        GROUP_TOLERANCE,
        BEARABLE_DOUBT,
    )


def _effective(impedance_ohm: ComplexArray) -> FloatArray:
    """The drop in voltage magnitude for each A of active current."""
    return np.abs(impedance_ohm.real) + TAN_PHI * np.abs(impedance_ohm.imag)


def _drops(network: Network, buses: IntArray, lines_ohm: FloatArray, sources_ohm: FloatArray) -> FloatArray:
    """(buses, all buses): the drop in V at one bus for each A drawn at the other. Meshes need no special case."""
    earthed = np.bincount(network.sources, 1 / sources_ohm, network.size).astype(np.float64)
    conductance = network.laplacian(1 / lines_ohm, earthed).T
    currents = np.zeros((network.size, len(buses)), order="F")
    currents[buses, np.arange(len(buses))] = 1
    return np.asarray(splu(conductance).solve(currents).T)


def _meshes(network: Network, order: IntArray, after: IntArray, ranks: IntArray) -> BoolArray:
    """(meshes, places): the sets of sibling branches that a line outside the tree joins, directly or in a chain."""
    if len(network.lines) < network.size:
        return np.zeros((0, len(ranks)), dtype=bool)
    rank, buses = np.argsort(order), np.arange(network.size)
    joined = []
    for one, other in zip(rank[network.starts].tolist(), rank[network.ends].tolist(), strict=True):
        has_one, has_other = ((buses <= end) & (end < after) for end in (one, other))
        if (has_one & ~has_other).any() and (has_other & ~has_one).any():
            joined.append(((has_one & ~has_other).argmax(), (has_other & ~has_one).argmax()))
    pairs = np.array(joined, dtype=np.int64).reshape(-1, 2)
    ties = sparse.coo_array((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 1])), shape=(network.size,) * 2)
    chain = connected_components(ties, directed=False)[1]
    sets = [*pairs, *(np.flatnonzero(chain == label) for label in np.unique(chain[pairs]))]
    inside = [((roots[:, None] <= ranks) & (ranks < after[roots, None])).any(axis=0) for roots in sets]
    return np.array(inside, dtype=bool).reshape(-1, len(ranks))


def _walk(network: Network, lines_ohm: FloatArray) -> tuple[IntArray, IntArray]:
    """The buses, depth first along the shortest paths from the transformer, and where each one's branch ends."""
    root = int(network.sources[0])
    _, (parent,) = dijkstra(network.adjacency(lines_ohm), indices=[root], return_predecessors=True)
    children = np.flatnonzero(parent >= 0)
    tree = sparse.csr_array((np.ones(len(children)), (parent[children], children)), shape=(network.size,) * 2)
    order = depth_first_order(tree, root, return_predecessors=False).astype(np.int64)
    size = np.ones(network.size, dtype=np.int64)
    for bus in order[:0:-1]:
        size[parent[bus]] += size[bus]
    return order, np.arange(network.size) + size[order]
