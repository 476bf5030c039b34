"""What a policy may know before an episode."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from ridebench.common.columns import to_frame
from ridebench.instance.instance import Task
from ridebench.instance.tables import FITTED_TABLES, NETWORK_TABLES

if TYPE_CHECKING:
    import pandas as pd


class Briefing:
    """The network, the rules and the fitted models. It holds no request and no seed."""

    def __init__(self, task: Task) -> None:
        instance = task.instance
        self._tables = {name: instance._tables[name] for name in (*NETWORK_TABLES, *FITTED_TABLES)}
        self._travel = instance._travel
        self.rules = task.rules
        self.horizon_s = instance.horizon_s
        self.start_s = instance._travel.start_s
        """The clock time at which an episode starts."""
        self.scale = instance._manifest.episodes.scale
        """The factor from the models' demand to an episode's."""

    @cached_property
    def nodes(self) -> "pd.DataFrame":
        """As `Instance.nodes`."""
        return to_frame(self._tables["nodes"])

    @cached_property
    def arcs(self) -> "pd.DataFrame":
        """As `Instance.arcs`."""
        return to_frame(self._tables["arcs"])

    @cached_property
    def models(self) -> dict[str, "pd.DataFrame"]:
        """As `Instance.models`."""
        return {name: to_frame(self._tables[name]) for name in FITTED_TABLES}

    def travel_seconds(self, origin: ArrayLike, destination: ArrayLike, at_s: ArrayLike = 0) -> Any:
        """As `Instance.travel_seconds`."""
        return self._travel.seconds(origin, destination, at_s)
