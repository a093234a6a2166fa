"""Names for the kinds of array in use, and one way to cut large work into pieces."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.intp]
BoolArray = NDArray[np.bool_]

_PIECE = 2_000_000


def pieces(count: int, width: int) -> Iterator[slice]:
    """Slices over `count` rows of `width` numbers, each small enough to copy freely."""
    step = max(1, _PIECE // max(1, width))
    for first in range(0, count, step):
        yield slice(first, min(first + step, count))


def membership(labels: IntArray, groups: int) -> sparse.csr_array:
    """The (groups, items) matrix that sums items by label. A negative label is in no group."""
    items = np.flatnonzero(labels >= 0)
    entries = (np.ones(items.size), (labels[items], items))
    return sparse.csr_array(entries, shape=(groups, labels.size))


def overlaps(starts: FloatArray, ends: FloatArray, edges: FloatArray) -> sparse.csr_array:
    """The (bins, intervals) lengths by which intervals overlap the bins between rising `edges`."""
    bins = edges.size - 1
    first = np.clip(np.searchsorted(edges, starts, side="right") - 1, 0, bins)
    counts = np.maximum(np.minimum(np.searchsorted(edges, ends, side="left"), bins) - first, 0)
    columns = np.repeat(np.arange(starts.size), counts)
    rows = first[columns] + np.arange(columns.size) - (counts.cumsum() - counts)[columns]
    lengths = np.minimum(ends[columns], edges[rows + 1]) - np.maximum(starts[columns], edges[rows])
    return sparse.csr_array((lengths, (rows, columns)), shape=(bins, starts.size))
