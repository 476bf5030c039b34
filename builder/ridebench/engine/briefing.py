"""What a policy may know before an episode."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from ridebench.common.columns import Columns, to_frame
from ridebench.instance.instance import Task
from ridebench.instance.rules import Rules
from ridebench.instance.tables import FITTED_TABLES, NETWORK_TABLES
from ridebench.instance.travel import Travel

if TYPE_CHECKING:
    import pandas as pd


class Briefing:
    """The network, the rules and the fitted models. It holds no request and no seed."""

    def __init__(
        self, rules: Rules, horizon_s: int, scale: float, tables: dict[str, Columns], travel: Travel
    ) -> None:
        self._tables = tables
        self._travel = travel
        self._key = rules, travel, scale  # equal for two of one task within a process
        self.rules = rules
        self.horizon_s = horizon_s
        self.start_s = travel.start_s
        """The clock time at which an episode starts."""
        self.scale = scale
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
    def stations(self) -> "pd.DataFrame":
        """As `Instance.stations`, unless the setting places its own."""
        return to_frame(self._tables["stations"])

    @cached_property
    def models(self) -> dict[str, "pd.DataFrame"]:
        """As `Instance.models`."""
        return {name: to_frame(self._tables[name]) for name in FITTED_TABLES}

    def travel_seconds(
        self, origin: ArrayLike, destination: ArrayLike, at_s: ArrayLike = 0, *, empty: bool = False
    ) -> Any:
        """As `Instance.travel_seconds`: `at_s` counts from the episode's start, not midnight."""
        return self._travel.seconds(origin, destination, at_s, empty=empty)

    def travel_meters(
        self, origin: ArrayLike, destination: ArrayLike, *, empty: bool = False
    ) -> Any:
        """As `Instance.travel_meters`."""
        return self._travel.meters(origin, destination, empty=empty)


def briefing_of(task: Task) -> Briefing:
    """The part of a task that is no secret from a policy."""
    instance = task.instance
    tables = {name: instance._table(name) for name in (*NETWORK_TABLES, *FITTED_TABLES)}
    tables["stations"] = task._stations
    return Briefing(task.rules, instance.horizon_s, task._plan.scale, tables, instance._travel)
