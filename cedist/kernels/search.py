"""The bin of each value."""

import numpy as np

from cedist.arrays import Array, Floats
from cedist.kernels import loops

# With fewer values than this, building a table of bins costs more than it saves.
_WORTH_A_TABLE = 2_000
# So many edges are quicker to compare with one by one.
_FEW_EDGES = 20


def bin_of(edges: Floats, values: Floats) -> Array:
    """As `np.searchsorted`, but several times as fast."""
    if len(values) >= _WORTH_A_TABLE and loops.target():
        return np.asarray(loops.find_bins(edges[None], values[None])[0])
    if len(values) >= _WORTH_A_TABLE and len(edges) <= _FEW_EDGES:
        above = (~(values <= edges[:, None])).view(np.uint8)
        return np.asarray(above.sum(axis=0, dtype=np.uint8), dtype=np.intp)
    cells = len(values) // 2  # a table on an even grid places most
    with np.errstate(all="ignore"):
        scale = cells / (edges[-1] - edges[0]) if len(edges) else np.inf
    if len(values) < _WORTH_A_TABLE or not 0 < scale < np.inf:
        return np.searchsorted(edges, values)

    def cell_of(numbers: Floats) -> Array:
        place: Floats = np.fmin(numbers, edges[-1])  # unlike clip, this places a blank
        np.maximum(place, edges[0], out=place)
        place -= edges[0]
        place *= scale
        return place.astype(np.intp)

    # Cells never fall as numbers rise, so the edges in earlier cells are all below a value.
    bins: Array = np.bincount(cell_of(edges) + 1).cumsum().take(cell_of(values))
    upper = np.append(edges, np.inf)
    bins += upper.take(bins) < values
    crowded = np.flatnonzero(upper.take(bins) < values)
    bins[crowded] = np.searchsorted(edges, values[crowded])
    return bins
