"""Zones: electrically close parts of an area, by spectral clustering (section 3.6 of the paper).

The lines' admittances W give the doubly stochastic matrix P = I - (D - W) / max(D), with D the row sums of W.
Its `k` leading eigenvectors place each bus in `k` dimensions, k-means groups them, and the silhouette judges `k`.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import eigsh
from sklearn.cluster import KMeans
from sklearn.metrics import silhouette_score

from phasewatch.arrays import FloatArray, IntArray
from phasewatch.errors import InputError
from phasewatch.grid.elements import Grid
from phasewatch.grid.network import Network

MOST_ZONES = 12
LEAST_BUSES_PER_ZONE = 20
# The best silhouette of all is mostly at two or three zones, which are too large to be "close". Like the paper, look
# for the best among useful counts: a zone for every so many buses, or this many.
BUSES_PER_ZONE, ENOUGH_ZONES = 40, 6
_DENSE_BUSES = 200
_SILHOUETTE_BUSES = 2000


@dataclass(frozen=True)
class Zoning:
    zone_of: Mapping[str, str]
    """Bus -> zone. Zones are numbered from "1", by their distance from the transformer."""
    silhouettes: Mapping[int, float]
    """The mean silhouette of each count of zones that was tried."""


def doubly_stochastic(network: Network) -> sparse.csc_array:
    laplacian = network.laplacian(np.abs(network.admittances()))
    return sparse.csc_array(sparse.eye_array(network.size) - laplacian / laplacian.diagonal().max())


def find_zones(grid: Grid, count: int | None = None, seed: int | None = None) -> Zoning:
    """Cluster one area's buses into `count` zones, or choose the count.

    The result is deterministic. A `seed` starts k-means at random instead, to study how stable the zones are.
    """
    network = Network(grid)
    if count is not None and not 1 <= count <= network.size:
        raise InputError(f"Cannot make {count} zones of an area with {network.size} buses.")
    counts = [count] if count else list(range(2, min(MOST_ZONES, network.size // LEAST_BUSES_PER_ZONE) + 1))
    if not counts or counts == [1]:
        return Zoning(dict.fromkeys(grid.buses, "1"), {})

    vectors = _leading_eigenvectors(doubly_stochastic(network), max(counts))
    labels = {k: _k_means(vectors[:, :k], seed) for k in counts}
    silhouettes = {k: _silhouette(vectors[:, :k], labels[k]) for k in counts}
    fewest = min(network.size // BUSES_PER_ZONE, ENOUGH_ZONES, max(counts))
    chosen = labels[max((k for k in counts if k >= fewest), key=silhouettes.__getitem__)]

    distance, _ = network.nearest(network.sources)
    outwards = dict.fromkeys(chosen[np.argsort(distance, kind="stable")])
    name = {label: str(k) for k, label in enumerate(outwards, start=1)}
    return Zoning({bus: name[label] for bus, label in zip(grid.buses, chosen, strict=True)}, silhouettes)


def _leading_eigenvectors(matrix: sparse.csc_array, count: int) -> FloatArray:
    size = matrix.shape[0]
    if size <= max(_DENSE_BUSES, 2 * count):
        values, vectors = linalg.eigh(matrix.toarray(), subset_by_index=(size - count, size - 1))
    else:
        # The leading eigenvalues crowd just under 1; inverting around a point just over it spreads them out.
        values, vectors = eigsh(matrix, count, sigma=1 + 1e-9, v0=np.cos(np.arange(size)))
    return np.asarray(vectors[:, np.argsort(-values)], dtype=np.float64)


def _k_means(points: FloatArray, seed: int | None) -> IntArray:
    count = points.shape[1]
    if seed is None:
        # Pivoted QR picks the most nearly orthogonal rows: a good start that needs no luck.
        pivots = linalg.qr(points.T, mode="r", pivoting=True)[1]
        model = KMeans(count, init=points[pivots[:count]], n_init=1)
    else:
        model = KMeans(count, n_init=1, random_state=seed)
    return np.asarray(model.fit_predict(points), dtype=np.int64)


def _silhouette(points: FloatArray, labels: IntArray) -> float:
    stride = 1 + len(points) // _SILHOUETTE_BUSES
    points, labels = points[::stride], labels[::stride]
    return float(silhouette_score(points, labels)) if 1 < len(set(labels)) < len(labels) else 0.0
