"""Plans as a decision saw them: timed at the planned speeds, from where vehicles really were.

The stops of requests that were cancelled later are left out, which can only make a plan earlier.
"""

import numpy as np

from ridebench.common.columns import Array
from ridebench.instance.tables import CHARGE_END, DIVERT, DROPOFF, PICKUP
from ridebench.instance.travel import PERMILLE
from ridebench.verifier.itineraries import Itineraries
from ridebench.verifier.log import EventRows, moment
from ridebench.verifier.setting import NEVER


class PlannedVisits(EventRows):
    """The visits that plans hold, by plan and in order. `time_s` is the plan's decision.

    Attributes:
        plan: The row of its plan.
        visit: Its row among the log's visits.
        from_s: When the vehicle is to set out for it.
        due_s: When it is to happen.
        left: The seconds of range that are to be left there, if the range is in seconds.
        is_decided: Whether the decision added it, or put a stop ahead of it.
        is_exact: Whether the log shows all that its time depends on. Otherwise it may be later.
    """

    plan: Array
    visit: Array
    from_s: Array
    due_s: Array
    left: Array
    is_decided: Array
    is_exact: Array


class DecidedPlans(EventRows):
    """Some vehicles' plans at the decisions `time_s`. Each is a cursor, which `follow` moves.

    Attributes:
        node: Where the vehicle is, or the next node that it reaches.
        tick: When it is to be free there.
        left: The seconds of range that it is to have there, if the range is in seconds.
        is_under_way: Whether it is on a leg, or in a recharge, that began before the decision.
    """

    def __init__(self, day: Itineraries, vehicle: Array, time_s: Array) -> None:
        self._day, self.vehicle, self.time_s = day, vehicle, time_s
        legs, roads = day.legs, day.roads
        ended = moment(legs.vehicle, 2 * legs.time_s + (legs.from_s >= legs.time_s))
        self._next = ended.searchsorted(moment(vehicle, 2 * time_s), "right")
        state = day.state_before(self._next, vehicle)
        self.node, self.left = state["node"], state["left"]
        self.tick = roads.tick(np.maximum(state["ready_s"], time_s))
        self.is_under_way = day.has_begun(self._next, vehicle, time_s)
        rows = np.flatnonzero(self.is_under_way)
        way, now_s = legs[self._next[rows]], time_s[rows]
        self.node[rows], tick = day.setting.drive.heading(way.way(), now_s)
        self.left[rows] = way.left - (roads.second_from(tick) - way.from_s)
        self.tick[rows] = np.maximum(tick, roads.tick(now_s - 1) + 1)

    def reaches_s(self, node: Array) -> Array:
        """When each vehicle is to be at a node, if it drives straight there from its cursor."""
        roads = self._day.roads
        return roads.second_from(self.tick + PERMILLE * roads.legs(self.node, node)[0])

    def follow(self, end: Array | None = None) -> PlannedVisits:
        """Time each plan's visits up to the row `end`, or all that it has after the decision."""
        day, legs, now_s = self._day, self._day.legs, self.time_s
        if end is None:
            end = day.first_sent_from(self.vehicle, now_s + 1)
        # An insertion may reorder the drop-offs, so only those that it left alone are known.
        known_s = legs.decided_s if day.rules.pooling == "insert" else legs.planned_s
        self._is_exact = day.cancels.first_accepted_s(self.vehicle, now_s) > now_s
        self._first_new_s = np.full(len(self), NEVER)
        row, active = self._next.copy(), np.flatnonzero(self._next < end)
        steps = [] if len(active) else [self._step(active, active)]
        while len(active):
            plans = active[known_s[row[active]] <= now_s[active]]
            steps.append(self._step(plans, row[plans]))
            row[active] += 1
            active = active[row[active] < end[active]]
        visits = PlannedVisits()
        order = np.argsort(np.concatenate([step["plan"] for step in steps]), kind="stable")
        vars(visits).update({n: np.concatenate([s[n] for s in steps])[order] for n in steps[0]})
        visits.vehicle, visits.time_s = self.vehicle[visits.plan], now_s[visits.plan]
        return visits

    def _step(self, plans: Array, rows: Array) -> dict[str, Array]:
        """Move these plans' cursors past one visit each."""
        day, roads, legs = self._day, self._day.roads, self._day.legs[rows]
        tick, goes_on = self.tick[plans], self.is_under_way[plans]
        if day.rules.whole_epochs:
            start = roads.tick(day.setting.ready_s(roads.second_from(tick)))
            tick = np.where(day.legs.ends_job[rows - 1] & ~goes_on, start, tick)
        is_ride = (legs.kind == DROPOFF) & ~goes_on
        base_s, _ = roads.legs(self.node[plans], legs.node, is_ride)
        from_s, arrival_s = roads.second_from(tick), roads.second_from(tick + PERMILLE * base_s)
        due_s = np.maximum(arrival_s, day.setting.earliest_s[legs.rider] * (legs.kind == PICKUP))
        # Stops of one second may have been planned in another order, and only some have waited.
        self._is_exact[plans] &= (due_s == arrival_s) | (legs.came_s < legs.time_s)
        left = self.left[plans] - (arrival_s - from_s)
        if len(ends := np.flatnonzero(legs.kind == CHARGE_END)):
            due_s[ends] = self._recharged_s(plans[ends], rows[ends], arrival_s[ends])
            left[ends] = day.setting.fleet["full"][legs.vehicle[ends]]

        is_new = (legs.planned_s == self.time_s[plans]) & (legs.kind != DIVERT)
        first_new_s = np.minimum(self._first_new_s[plans], np.where(is_new, legs.time_s, NEVER))
        self._first_new_s[plans], self.is_under_way[plans] = first_new_s, False
        self.node[plans], self.left[plans] = legs.node, left
        self.tick[plans] = roads.tick(due_s + day.rules.boarding_s * legs.is_stop)
        times = {"plan": plans, "visit": rows, "from_s": from_s, "due_s": due_s, "left": left}
        is_decided = is_new | (legs.time_s > first_new_s)
        return times | {"is_decided": is_decided, "is_exact": self._is_exact[plans]}

    def _recharged_s(self, plans: Array, rows: Array, from_s: Array) -> Array:
        """When recharges are to end. One that is still to come depends on the range then left."""
        rules, ends = self._day.rules, self._day.legs[rows]
        has_begun = ends.came_s <= self.time_s[plans]
        if self._day.setting.range_is_time and not rules.session_s:
            self._is_exact[plans] &= has_begun
            return np.where(has_begun, ends.time_s, from_s + rules.recharge_setup_s)
        return np.where(has_begun, ends.time_s, from_s + ends.time_s - ends.came_s)
