"""What an instance and a briefing both show: the network, the fitted models and travel times."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from ridebench.common.columns import Columns, to_frame
from ridebench.instance.tables import FITTED_TABLES
from ridebench.instance.travel import Travel

if TYPE_CHECKING:
    import pandas as pd


class FittedNetwork(ABC):
    """A network with its fitted models. It gives no access to any episode."""

    @property
    @abstractmethod
    def _travel(self) -> Travel: ...

    @abstractmethod
    def _table(self, name: str) -> Columns: ...

    @cached_property
    def nodes(self) -> "pd.DataFrame":
        """The network's nodes, with the columns of `nodes.parquet`."""
        return to_frame(self._table("nodes"))

    @cached_property
    def arcs(self) -> "pd.DataFrame":
        """The network's directed arcs, with the columns of `arcs.parquet`."""
        return to_frame(self._table("arcs"))

    @cached_property
    def stations(self) -> "pd.DataFrame":
        """The charging stations, of which most networks have none.

        If a setting places its own stations, its briefing shows those.
        """
        return to_frame(self._table("stations"))

    @cached_property
    def models(self) -> dict[str, "pd.DataFrame"]:
        """The fitted tables of demand, fares and speeds, by name."""
        return {name: to_frame(self._table(name)) for name in FITTED_TABLES}

    def travel_seconds(
        self, origin: ArrayLike, destination: ArrayLike, at_s: ArrayLike = 0, *, empty: bool = False
    ) -> Any:
        """Give the time of a ride by the fastest path. Arrays broadcast against each other.

        Args:
            origin: The node or nodes where the ride starts.
            destination: The node or nodes where it ends.
            at_s: When it leaves, in seconds from the episode's start, not from midnight.
            empty: Whether the vehicle has no rider. Where a node is a whole region, a ride within
                it takes time, but an empty vehicle needs none to get to where it is.

        Returns:
            Whole seconds: an int for scalars, and otherwise an array.

        Raises:
            InputError: A node does not exist, or `at_s` is not a finite number.
        """
        return self._travel.seconds(origin, destination, at_s, empty=empty)

    def travel_meters(
        self, origin: ArrayLike, destination: ArrayLike, *, empty: bool = False
    ) -> Any:
        """Give the length of a ride by the fastest path. Arrays broadcast against each other.

        Args:
            origin: The node or nodes where the ride starts.
            destination: The node or nodes where it ends.
            empty: Whether the vehicle has no rider, as in `travel_seconds`.

        Returns:
            Whole metres: an int for scalars, and otherwise an array.

        Raises:
            InputError: A node does not exist.
        """
        return self._travel.meters(origin, destination, empty=empty)
