"""The nodes of drawn requests, within their sectors."""

import numpy as np

from ridebench.common.columns import Array, Columns
from ridebench.instance.paths import Paths
from ridebench.instance.streams import Choice, Stream

_MOST_TRIES = 10


class PlaceModel:
    """Draws both ends by their shares, and again if it does not accept the path's length.

    Without that, many rides within a sector would be short enough to walk.
    """

    def __init__(self, places: Columns, lengths: Columns, paths: Paths) -> None:
        self._node = places["node"]
        self._is_one_a_sector = len(self._node) == places["sector"][-1] + 1
        self._pickup = Choice(places["pickup_share"], places["sector"])
        self._dropoff = Choice(places["dropoff_share"], places["sector"])
        self._lengths = lengths
        self._paths = paths

    def draw(self, stream: Stream, origin: Array, destination: Array) -> tuple[Array, Array]:
        """A node in each sector, never the same at both ends."""
        starts, ends = self._node[origin], self._node[destination]
        pending = np.arange(0 if self._is_one_a_sector else len(origin))
        for _ in range(_MOST_TRIES):
            if not len(pending):
                break
            pickup = self._pickup.draw(stream, origin[pending])
            dropoff = self._dropoff.draw(stream, destination[pending], barred=pickup)
            starts[pending], ends[pending] = self._node[pickup], self._node[dropoff]
            chance = self._lengths["acceptance"][self.band(starts[pending], ends[pending])]
            pending = pending[stream.uniform(len(pending)) >= chance]
        return starts, ends

    def band(self, origin: Array, destination: Array) -> Array:
        """The row of `lengths` for each pair of nodes."""
        meters = self._paths.meters[origin, destination]
        return np.searchsorted(self._lengths["from_meters"], meters, side="right") - 1
