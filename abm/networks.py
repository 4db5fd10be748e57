"""Networks as arrays: drawing random ones, and sorting edges by the node that they leave."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from epicross.model.codegen import Floats
from epicross.model.contacts import Edges, RandomNetwork
from epicross.model.errors import InputError, Key

Places = NDArray[np.int32]

_MOST_EDGES = 250_000_000


def edges_among(network: Edges | RandomNetwork, nodes: int, copies: int, key: Key) -> Edges:
    """Return a network on `nodes` nodes: drawn, or as so many disjoint `copies` of an edge list."""
    count = nodes * network.mean / 2 if isinstance(network, RandomNetwork) else network.ends.size
    if count > _MOST_EDGES:
        raise InputError(
            f"there would be {count:.3g} edges, and the limit is {_MOST_EDGES:,}",
            "Use a smaller scale or mean degree.",
            key,
        )
    if isinstance(network, RandomNetwork):
        return Edges(_drawn(network, nodes))
    shifts = np.arange(copies, dtype=np.int32)[:, None] * (nodes // copies)
    ends = (network.ends[:, None, :] + shifts).reshape(2, -1)
    weights = None if network.weights is None else np.tile(network.weights, copies)
    return Edges(ends, weights, network.directed)


def arrows(edges: Edges) -> tuple[Places, Places, Floats | None]:
    """Return the tail, head and weight of each way along an edge. Loops are dropped."""
    kept = edges.ends[0] != edges.ends[1]
    if edges.weights is not None:
        kept &= edges.weights > 0
    tails, heads = edges.ends[0][kept], edges.ends[1][kept]
    weights = None if edges.weights is None else edges.weights[kept]
    if edges.directed:
        return tails, heads, weights
    both = None if weights is None else np.tile(weights, 2)
    return np.concatenate([tails, heads]), np.concatenate([heads, tails]), both


def by_row(rows: Places, values: Places, weights: Floats | None) -> tuple[Places, Floats | None]:
    """Return `values` and their `weights`, sorted by `rows`."""
    if weights is not None:
        order = np.argsort(rows, kind="stable")
        return values[order], weights[order]
    # Sorting the pairs as single words is several times as fast as an indirect sort.
    pairs = rows.astype(np.int64)
    pairs <<= 32
    pairs |= values
    pairs.sort()
    return pairs.astype(np.int32), None


def _drawn(network: RandomNetwork, nodes: int) -> Places:
    """Join stubs at random. A pair that is joined twice has an edge of twice the weight."""
    rng = np.random.default_rng(network.seed)
    count = int(nodes * network.mean / 2)
    if network.degrees == "poisson":
        return rng.integers(max(nodes, 1), size=(2, count), dtype=np.int32)
    degrees = np.full(nodes, int(network.mean))
    if network.exponent is not None and nodes:
        # Expected degrees at the quantiles of a Pareto distribution, as in Chung and Lu's model.
        expected = (np.arange(nodes) + 0.5) ** (-1 / (network.exponent - 1))
        degrees = rng.multinomial(2 * count, rng.permutation(expected / expected.sum()))
    stubs = np.repeat(np.arange(nodes, dtype=np.int32), degrees)
    rng.shuffle(stubs)
    return stubs[: 2 * count].reshape(2, count)
