"""Drafter (Kullman et al., 2022, section 4.1.4 and appendix B): one network for every vehicle."""

import numpy as np

from ridebench import Briefing, Decision, Kind, Options, State
from ridebench.policies.common import Array, with_recharging
from ridebench.policies.neural.agent import Count
from ridebench.policies.neural.bidding import Bidders, BiddingOptions
from ridebench.policies.neural.dqn import Memory


class DrafterOptions(BiddingOptions):
    """Of `drafter`."""

    instruct_every_s: Count = 600
    """How long a free vehicle keeps to its instruction, unless it takes a request."""


class Drafter(Bidders):
    """The network assigns, and also sends each free vehicle to a zone."""

    name = "drafter"
    options_type = DrafterOptions
    episodes = 672
    _relocates = True
    _options: DrafterOptions

    def __init__(self, briefing: Briefing, options: DrafterOptions) -> None:
        super().__init__(briefing, options)
        self._targets = None
        if briefing.rules.relocation == "stations":
            self._targets = _nearest_stations(briefing, self._sight.zone)

    def _list(self, state: State, memory: Memory) -> tuple[Options, Array]:
        vehicles = state.vehicles
        is_due = (vehicles.jobs == 0) & (memory.due_s <= state.time_s)
        due = is_due.nonzero()[0]
        if not len(due):
            return with_recharging(state, (Kind.SERVE,)), is_due
        memory.due_s[due], targets = state.time_s + self._options.instruct_every_s, None
        if self._targets is not None:
            # All stations for all vehicles would be thirty times as many rows.
            targets = self._targets[np.where(is_due, vehicles.node, -1)]
        return with_recharging(state, (Kind.SERVE, Kind.RELOCATE), targets), is_due

    def _settle(self, state: State, memory: Memory, options: Options, chosen: Decision) -> Decision:
        memory.due_s[options.request[chosen.rows] >= 0] = 0
        return chosen


def _nearest_stations(briefing: Briefing, zone: Array) -> Array:
    """For each node, the nearest other station in each zone that has any. A last row has none."""
    stations, nodes = np.unique(briefing.stations["node"]), np.arange(len(zone))
    targets = np.full((len(nodes) + 1, len(np.unique(zone[stations]))), -1, np.int32)
    for column, each in enumerate(np.unique(zone[stations])):
        within = stations[zone[stations] == each]
        seconds = briefing.base_seconds(nodes[:, None], within, empty=True)
        targets[:-1, column] = within[np.where(nodes[:, None] == within, np.inf, seconds).argmin(1)]
    return targets
