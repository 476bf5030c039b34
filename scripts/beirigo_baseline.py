"""The myopic policy of Beirigo, Schulte and Negenborn (2022), section 5.5, and its rules."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from ridebench import Kind, Policy

# Their learner keeps to nearby centres with room and cannot turn back. Their baseline is free.
FREE_RULES = {
    "relocation": "anywhere",
    "interruptible": True,
    "near_targets": None,
    "max_inbound": None,
}
_NOWHERE = -1
_NEVER_M = 10**9
_DOLLARS_PER_S = 1e-9


class Revoking(Policy):
    """Earns the most now, then matches idle vehicles to rejected requests by least distance.

    A vehicle on its way there can be given a request at every decision.
    """

    name = "revoking"

    def reset(self, briefing):
        self._briefing = briefing
        self._target = np.full(briefing.rules.fleet_size, _NOWHERE)

    def decide(self, state):
        plans, vehicles = state.plans(), state.vehicles
        options = plans.options([Kind.SERVE])
        # Their equation 7 has no refund for a relocation that is given up.
        refund = state.rules.km_cost * state.travel_meters(vehicles.node, vehicles.target) / 1000
        scores = options.reward - _DOLLARS_PER_S * options.approach_s
        rows = options.best(scores - refund[options.vehicle] * (options.request >= 0)).rows
        rides = rows[options.request[rows] >= 0]
        rejected = np.delete(state.requests.origin, options.request[rides])
        plans.take(rides)

        is_idle = (options.request[rows] < 0) & (vehicles.ready_s <= state.time_s)
        # Carrying on moves a vehicle that is under way, and a hired one that is due at home.
        is_idle &= (vehicles.target == vehicles.node) & (options.node[rows] == vehicles.node)
        self._target[~is_idle | (self._target == vehicles.node)] = _NOWHERE
        self._match(state, np.flatnonzero(is_idle & (self._target == _NOWHERE)), rejected)
        if (self._target == _NOWHERE).all():
            return plans.decision()
        moves = plans.options([Kind.RELOCATE], targets=self._legs(state)[:, None])
        return moves.take(np.flatnonzero(moves.kind == Kind.RELOCATE))

    def _match(self, state, idle, origins):
        vehicles = state.vehicles
        node, home = vehicles.node[idle, None], vehicles.home[idle, None]
        back_s = state.time_s + state.travel_seconds(node, origins, empty=True)
        back_s = back_s + state.travel_seconds(origins, np.maximum(home, 0), back_s, empty=True)
        in_time = (home < 0) | (back_s + state.rules.epoch_s <= vehicles.until_s[idle, None])
        meters = np.where(in_time, state.travel_meters(node, origins), _NEVER_M)
        vehicle, request = linear_sum_assignment(meters)
        kept = in_time[vehicle, request]
        self._target[idle[vehicle[kept]]] = origins[request[kept]]

    def _legs(self, state):
        """Where to send each vehicle now.

        The rules let no job preempt a hired vehicle's drive. It therefore goes only as far along
        its way as leaves it free at the next decision, or else to the first node.
        """
        legs, vehicles = self._target.copy(), state.vehicles
        nodes, seconds = self._briefing.tables["nodes"]["node"], self._briefing.base_seconds
        for hired in np.flatnonzero((legs != _NOWHERE) & (vehicles.home >= 0)):
            here, target = vehicles.node[hired], legs[hired]
            out_s = seconds(here, nodes, empty=True)
            near = np.flatnonzero((out_s > 0) & (out_s <= out_s[target]))
            way = near[out_s[near] + seconds(near, target, empty=True) == out_s[target]]
            if len(way):
                is_soon = state.travel_seconds(here, way, empty=True) <= state.rules.epoch_s
                legs[hired] = way[np.argmax(np.where(is_soon, out_s[way], -out_s[way]))]
        return legs
