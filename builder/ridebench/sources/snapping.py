"""Snapping millions of points, most of which lie where an earlier one did."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

Snap = Callable[[NDArray[Any], NDArray[Any]], NDArray[Any]]

# A cell is at most 11 m wide.
_CELLS_A_DEGREE = 10_000
_AXIS_BITS = 22
# The memo is a square of 0.4 degrees that repeats over the earth, so its size has a bound.
_TILE_BITS = 12
_SITE_BITS = 32


def cell_of(lon: str, lat: str) -> str:
    """SQL for the number of the cell around a valid point."""
    column, row = (f"(({axis} + 180) * {_CELLS_A_DEGREE})::BIGINT" for axis in (lon, lat))
    return f"{column} * {1 << _AXIS_BITS} + {row}"


class SnapMemo:
    """Snaps the centres of cells, and remembers the answers."""

    def __init__(self, snap: Snap) -> None:
        self._snap = snap
        self._lock = threading.Lock()
        # An entry holds its tile's number above its site. Untouched pages take no memory.
        self._entries = np.zeros(1 << 2 * _TILE_BITS, np.int64)
        self.failure: BaseException | None = None
        """What `snap` raised, which DuckDB would report as a fault of the file."""

    def sites(self, cells: pa.ChunkedArray) -> pa.Array:
        """The site of each cell, or -1."""
        numbers = cells.to_numpy()
        slots, tiles = _address(numbers)
        entries = self._entries[slots]
        missed = np.flatnonzero(entries >> _SITE_BITS != tiles)
        if len(missed):
            entries[missed] = tiles[missed] << _SITE_BITS | self._snap_cells(numbers[missed]) + 1
            self._entries[slots[missed]] = entries[missed]
        return pa.array(entries.astype(np.int32) - 1)

    def _snap_cells(self, cells: NDArray[np.int64]) -> NDArray[np.int64]:
        distinct, inverse = np.unique(cells, return_inverse=True)
        lon, lat = (axis / _CELLS_A_DEGREE - 180 for axis in np.divmod(distinct, 1 << _AXIS_BITS))
        try:
            with self._lock:
                return np.asarray(self._snap(lon, lat), np.int64)[inverse]
        except BaseException as error:
            self.failure = error
            raise


def _address(cells: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Each cell's slot in the memo, and the number of its tile, which is never zero."""
    within = (1 << _TILE_BITS) - 1
    column, row = cells >> _AXIS_BITS, cells & (1 << _AXIS_BITS) - 1
    slots = (column & within) << _TILE_BITS | row & within
    return slots, (column >> _TILE_BITS << _TILE_BITS | row >> _TILE_BITS) + 1
