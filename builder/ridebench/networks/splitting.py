"""Splitting slow arcs by nodes along them, which changes no travel time between the old nodes."""

import numpy as np

from ridebench.common.columns import Columns, concatenate, row_count, select
from ridebench.instance.limits import check_nodes


def split_arcs(nodes: Columns, arcs: Columns, most_s: int) -> tuple[Columns, Columns]:
    """The tables `nodes` and `arcs`, with no arc over `most_s`. New nodes follow the old ones."""
    pieces = -(-arcs["seconds"] // most_s)
    check_nodes(row_count(nodes) + (pieces - 1).sum(), "Raise network.max_arc_s.")
    whole = select(arcs, np.repeat(np.arange(len(pieces)), pieces))
    count = np.repeat(pieces, pieces).astype(np.int64)
    piece = np.arange(len(count)) - np.repeat(np.cumsum(pieces) - pieces, pieces)
    ends_inside = piece + 1 < count
    head = np.where(ends_inside, row_count(nodes) + np.cumsum(ends_inside) - 1, whole["head"])
    split = {"tail": np.where(piece > 0, np.roll(head, 1), whole["tail"]), "head": head}
    for name in ("seconds", "meters"):
        split[name] = whole[name] * (piece + 1) // count - whole[name] * piece // count

    start, end = (select(nodes, whole[name][ends_inside]) for name in ("tail", "head"))
    along = ((piece + 1) / count)[ends_inside]
    added = start | {"node": head[ends_inside]}
    for axis in ("lon", "lat"):
        added[axis] = (start[axis] + along * (end[axis] - start[axis])).round(6)
    order = np.lexsort((split["head"], split["tail"]))
    return concatenate([nodes, added]), select(split, order)
