"""The power-of-k policy, as in Dai, Wu and Zhang (2025), section 6."""

import numpy as np

from ridebench import Briefing, Decision, Kind, Policy, State
from ridebench.common.columns import Array
from ridebench.engine.compiling import entry_kernel

_K = 2


class PowerOfK(Policy):
    """Gives each request, oldest first, to the fullest of its two closest vehicles.

    The others recharge, the emptiest first. Without a plug, they go to the nearest station.
    """

    name = "power-of-k"

    def reset(self, briefing: Briefing) -> None:
        stations, nodes = np.unique(briefing.stations["node"]), np.arange(len(briefing.nodes))
        self._kinds = [Kind.SERVE, Kind.RECHARGE]
        self._station = nodes
        if len(stations) and briefing.rules.charging != "anywhere":
            seconds = briefing.travel_seconds(nodes[:, None], stations, empty=True)
            self._station = stations[seconds.argmin(1)]
            self._kinds += [Kind.RELOCATE] * (len(stations) < len(nodes))

    def decide(self, state: State) -> Decision:
        options, vehicles = state.options(self._kinds), state.vehicles
        charge, goal = vehicles.charge, self._station[vehicles.node][options.vehicle]
        is_return = (options.kind == Kind.RELOCATE) & (options.node == goal)
        scores = np.where(is_return, 0, -np.inf)
        scores = np.where(options.kind == Kind.RECHARGE, 2 - charge[options.vehicle], scores)
        rides = np.flatnonzero(options.request >= 0)
        rides = rides[np.lexsort((options.approach_s[rides], options.request[rides]))]
        scores[rides[_fullest(options.request[rides], options.vehicle[rides], charge, _K)]] = 3
        return options.greedy(scores)


@entry_kernel
def _fullest(request: Array, vehicle: Array, charge: Array, k: int) -> Array:
    """Which rides to take, of those in order of request and distance."""
    is_taken, is_busy = np.zeros(len(request), np.bool_), np.zeros(len(charge), np.bool_)
    best, seen = -1, 0
    for row in range(len(request)):
        if seen < k and not is_busy[vehicle[row]]:
            seen += 1
            if best < 0 or charge[vehicle[row]] > charge[vehicle[best]]:
                best = row
        if row + 1 == len(request) or request[row + 1] != request[row]:
            if best >= 0:
                is_taken[best] = is_busy[vehicle[best]] = True
            best, seen = -1, 0
    return is_taken
