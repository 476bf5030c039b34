"""The reoptimisation policy of Kullman, Cousineau, Goodson and Mendoza (2022), section 4.2.2."""

from functools import partial

import numpy as np

from ridebench import Briefing, Decision, Kind, Options, Policy, State
from ridebench.common.columns import Array
from ridebench.policies.charging import recharging_first, with_recharging
from ridebench.policies.misses import missed_origins


class Reopt(Policy):
    """Serves the most requests with the least waiting, and sends parked vehicles to missed ones."""

    name = "reopt"

    def __init__(self) -> None:
        # Imported late, as it would slow the start of every `evaluate`.
        from scipy.optimize import linear_sum_assignment

        self._match = linear_sum_assignment

    def reset(self, briefing: Briefing) -> None:
        rules, self._travel_seconds = briefing.rules, partial(briefing.travel_seconds, empty=True)
        self._stations = np.unique(briefing.stations["node"])
        # More than one request more could add to the fleet's waits.
        self._bonus_s = (briefing.horizon_s + 1.0) * (rules.fleet_size + 1)

    def decide(self, state: State) -> Decision:
        options = with_recharging(state, (Kind.SERVE,))
        decision = self._assign(options)
        vehicles, missed = state.vehicles, missed_origins(state, decision.requests)
        is_free = (vehicles.ready_s == state.time_s) & (vehicles.target == vehicles.node)
        is_free &= options.kind[decision.rows] == Kind.IDLE
        if not (len(missed) and len(self._stations) and is_free.any()):
            return decision
        # The same rows, and after them the relocations, of which there are hundreds a vehicle.
        wide = with_recharging(state, (Kind.SERVE, Kind.RELOCATE))
        rows = self._assign(wide).rows
        is_parked = is_free & np.isin(vehicles.node, self._stations)
        moves = self._moves(state, wide, np.flatnonzero(is_parked), missed)
        rows[wide.vehicle[moves]] = moves
        return wide.take(rows)

    def _assign(self, options: Options) -> Decision:
        scores = np.where(options.request >= 0, self._bonus_s - options.wait_s, 0.0)
        return options.best(recharging_first(options, scores))

    def _moves(self, state: State, options: Options, parked: Array, origins: Array) -> Array:
        """As many as can be, by least total time, to the stations nearest to the origins."""
        now, nodes = state.time_s, state.vehicles.node
        near = self._travel_seconds(self._stations[:, None], origins, now).argmin(axis=0)
        targets = self._stations[near]
        moves = np.flatnonzero((options.kind == Kind.RELOCATE) & np.isin(options.node, targets))
        # A vehicle that stands at the station carries on, and that is row `vehicle`.
        moves = np.concatenate([parked, moves[np.isin(options.vehicle[moves], parked)]])
        move, target = np.nonzero(options.node[moves, None] == targets)
        row = np.full((len(nodes), len(targets)), -1)
        row[options.vehicle[moves[move]], target] = moves[move]
        seconds = np.where(row >= 0, options.ready_s[row] - now, self._bonus_s)
        taken = row[self._match(seconds)]
        return taken[taken >= 0]
