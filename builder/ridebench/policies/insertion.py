"""`insertion`: the cheapest feasible insertion of each request, as most papers on pooling have."""

import numpy as np

from ridebench import Briefing, Decision, Kind, Plans, Policy, State
from ridebench.policies.common import (
    Array,
    full_battery,
    is_due,
    recharging_first,
    soonest_steps,
    with_recharging,
)

_NOWHERE = -1


class Insertion(Policy):
    """Inserts the open requests, oldest first, each where it adds the least time to a plan.

    Idle vehicles are matched to the requests that none could take, by least total travel time. They
    drive toward them one decision's way at a time, so that they can take a request on the way. A
    vehicle keeps its target until it gets there. A booking is left open until it is nearly due.
    """

    name = "insertion"

    def __init__(self) -> None:
        # Imported late, as it would slow the start of every `evaluate`.
        from scipy.optimize import linear_sum_assignment

        self._match = linear_sum_assignment

    def reset(self, briefing: Briefing) -> None:
        self._briefing, rules = briefing, briefing.rules
        self._recharges = full_battery(briefing) is not None
        self._target = np.full(rules.fleet_size, _NOWHERE)
        if rules.relocation == "anywhere":
            self._heads, self._arc_s = _arcs_by_tail(briefing)

    def decide(self, state: State) -> Decision:
        plans, due = state.plans(), np.flatnonzero(is_due(state))
        if self._recharges:
            options = with_recharging(plans, ())
            plans.take(options.greedy(recharging_first(options, np.zeros(len(options)))).rows)
        unserved = state.requests.origin[due[plans.insert_cheapest(due) < 0]]

        vehicles, next_s = plans.vehicles, state.time_s + max(state.rules.epoch_s, 1)
        node, ready_s = vehicles.node, vehicles.ready_s
        self._target[self._target == node] = _NOWHERE
        is_free = (vehicles.parties == 0) & (ready_s < next_s) & (vehicles.target == node)
        idle = np.flatnonzero(is_free & (self._target == _NOWHERE))
        if len(idle) and len(unserved):
            seconds = self._briefing.base_seconds(node[idle, None], unserved, empty=True)
            vehicle, request = self._match(seconds)
            self._target[idle[vehicle]] = unserved[request]

        moving = np.flatnonzero(is_free & (self._target != _NOWHERE) & (self._target != node))
        if not len(moving):
            return plans.decision()
        if state.rules.relocation != "anywhere":
            return self._steps(plans, moving)
        targets = np.full((len(node), 1), _NOWHERE)
        targets[moving, 0] = self._target[moving]
        if not state.rules.interruptible and state.rules.epoch_s:
            way_s = next_s - ready_s[moving]
            targets[moving, 0] = self._on_the_way(node[moving], self._target[moving], way_s)
        options = plans.options([Kind.RELOCATE], targets=targets)
        # Greedily, as a node may lack the room for all that are sent there.
        return options.greedy(np.where(options.kind == Kind.RELOCATE, 0, -np.inf))

    def _steps(self, plans: Plans, moving: Array) -> Decision:
        """Where the rules name the targets, each vehicle takes the one that is most on its way."""
        options = plans.options([Kind.RELOCATE])
        moves = np.flatnonzero((options.kind == Kind.RELOCATE) & np.isin(options.vehicle, moving))
        scores = np.full(len(options), -np.inf)
        scores[soonest_steps(self._briefing, options, moves, self._target)] = 0
        return options.greedy(scores)

    def _on_the_way(self, start: Array, target: Array, seconds: Array) -> Array:
        """The first node of each path that is so many seconds of base time along, or its end."""
        node, left_s, going = start.copy(), seconds.copy(), np.arange(len(start))
        while len(going):
            heads, arc_s = self._heads[node[going]], self._arc_s[node[going]]
            onward_s = self._briefing.base_seconds(heads, target[going, None], empty=True)
            best = np.arange(len(going)), np.argmin(arc_s + onward_s, axis=1)
            node[going], left_s[going] = heads[best], left_s[going] - arc_s[best]
            going = going[(left_s[going] > 0) & (onward_s[best] > 0)]
        return node


def _arcs_by_tail(briefing: Briefing) -> tuple[Array, Array]:
    """A row for each node with its arcs' heads and seconds. The last is repeated to fill it."""
    arcs = briefing.tables["arcs"]
    order, counts = np.argsort(arcs["tail"], kind="stable"), np.bincount(arcs["tail"])
    offsets = np.minimum(np.arange(counts.max()), counts[:, None] - 1)
    rows = order[(np.cumsum(counts) - counts)[:, None] + offsets]
    return arcs["head"][rows], arcs["seconds"][rows]
