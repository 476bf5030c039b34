"""A slow and plain simulator of `pooling = "any"`, which makes random moves and logs them.

It shares no code with the engine or the verifier, and knows charging only on the spot.
"""

import math
from typing import NamedTuple

import numpy as np

from support.instances import make_instance


class Visit(NamedTuple):
    kind: str
    node: int
    request: int
    decided_s: int


class PlainVehicle:
    """It left `node`, or can leave it, at `free_s` with the range `left`."""

    def __init__(self, fleet, row):
        self.fleet, self.rules, self.number = fleet, fleet.rules, row.vehicle
        self.is_hired = row.vehicle >= self.rules.vehicles
        self.home = self.node = row.node
        self.from_s, self.until_s = (row.from_s, row.until_s) if self.is_hired else (0, math.inf)
        has_battery = self.rules.range_s and not self.is_hired
        self.left = math.floor(row.charge * self.rules.range_s + 0.5) if has_battery else math.inf
        self.free_s, self.plan, self.picked_s = 0, [], {}

    def log(self, time_s, visit):
        row = self.number, time_s, visit.decided_s, visit.kind, visit.node, visit.request
        self.fleet.rows.append(row)

    def drive(self, plan):
        """The time of each visit, and the time and range with which the vehicle can go on."""
        node, free_s, left = self.node, self.free_s, self.left
        for visit in plan:
            leg_s = self.fleet.seconds(node, visit.node, free_s)
            node, time_s, left = visit.node, free_s + leg_s, left - leg_s
            if visit.kind == "charge_end":
                time_s, left = time_s + self.rules.recharge_setup_s, self.rules.range_s
            free_s = time_s + self.rules.boarding_s * (visit.request >= 0)
            yield time_s, free_s, left

    def advance(self, now):
        for time_s, free_s, left in list(self.drive(self.plan)):
            if time_s > now:
                break
            visit = self.plan.pop(0)
            self.log(time_s, visit)
            self.node, self.free_s, self.left = visit.node, free_s, left
            if visit.kind == "pickup":
                self.picked_s[visit.request] = time_s
            elif visit.kind == "dropoff":
                del self.picked_s[visit.request]
        if not self.plan:
            self.free_s = max(self.free_s, now)

    def turn(self, kind, decided_s, now):
        """The visit that ends the leg under way, if there is one."""
        node, goal = self.node, self.plan[0].node
        while self.free_s + self.fleet.seconds(self.node, node, self.free_s) < now:
            node = int(self.fleet.next_node[node, goal])
        return [Visit(kind, node, -1, decided_s)] * (node != self.node)

    def insertions(self, request, now):
        """Each plan with the request in it that keeps the rules."""
        plan = self.plan
        is_relocating = [visit.kind for visit in plan] == ["arrive"]
        if is_relocating and self.rules.interruptible and not self.is_hired:
            plan = self.turn("arrive", plan[0].decided_s, now)
        fixed = max((n + 1 for n, visit in enumerate(plan) if visit.request < 0), default=0)
        pickup = Visit("pickup", request.origin, request.request, now)
        dropoff = Visit("dropoff", request.destination, request.request, now)
        for first in range(fixed, len(plan) + 1):
            ahead = self.turn("divert", now, now) if plan and not first else plan[:first]
            rest = [visit._replace(decided_s=now) for visit in plan[first:]]
            for second in range(len(rest) + 1):
                changed = [*ahead, pickup, *rest[:second], dropoff, *rest[second:]]
                if self.allows(changed, now):
                    yield changed

    def allows(self, plan, now):
        rules, fleet, picked_s = self.rules, self.fleet, dict(self.picked_s)
        awaited = {visit.request for visit in plan if visit.kind == "pickup"}
        if len(awaited) > (25 if rules.queue_depth is None else rules.queue_depth + 1):
            return False
        for visit, (time_s, free_s, left) in zip(plan, self.drive(plan), strict=True):  # noqa: B007
            request = fleet.requests.get(visit.request)
            if visit.kind == "pickup":
                picked_s[visit.request] = time_s
                if time_s > min(fleet.patience_s(request, now), fleet.horizon_s):
                    return False
            elif visit.kind == "dropoff":
                pickup_s = picked_s.pop(visit.request)
                if time_s > fleet.latest_s(request, pickup_s, now):
                    return False
            seats = sum(fleet.requests[number].passengers for number in picked_s)
            if left < 0 or seats > rules.seats or len(picked_s) > rules.max_groups:
                return False
        return not self.is_hired or self.can_wait(plan[-1].node, free_s, now)

    def can_wait(self, node, free_s, now):
        """Whether the next decision can still send it home in time."""
        if node == self.home:
            return free_s <= self.until_s
        next_s = now + self.rules.epoch_s
        start_s = max(next_s, free_s)
        home_s = start_s + self.fleet.seconds(node, self.home, start_s)
        return next_s <= self.fleet.horizon_s and home_s <= self.until_s

    def take(self, plan, request, now):
        self.log(now, Visit("accept", request.origin, request.request, now))
        if self.plan and plan[0].request < 0 and plan[0] != self.plan[0]:
            self.log(now, Visit("reroute", self.plan[0].node, -1, now))
        self.plan = plan

    def wander(self, now, rng):
        end = self.plan[-1].node if self.plan else self.node
        free_s = [self.free_s, *(free_s for _, free_s, _ in self.drive(self.plan))][-1]
        target = int(rng.integers(len(self.fleet.next_node)))
        if self.is_hired:
            if not self.can_wait(end, free_s, now) and end != self.home:
                self.plan.append(Visit("arrive", self.home, -1, now))
        elif self.plan or free_s >= now + self.rules.epoch_s or rng.random() < 0.6:
            return
        elif self.left < (self.rules.range_s or 0) / 2:
            self.plan = [Visit(kind, end, -1, now) for kind in ("charge_start", "charge_end")]
        elif target != end and self.fleet.seconds(end, target, free_s) <= self.left:
            self.plan = [Visit("arrive", target, -1, now)]


class PlainFleet:
    """After `play`, `rows` is the log and `offered` has the requests that a vehicle could take."""

    def __init__(self, task):
        self.rules, self.horizon_s, episode = (
            task.rules,
            task.instance.horizon_s,
            task.episode("test", 0),
        )
        self.seconds, self.next_node = (
            task.instance._travel.seconds,
            task.instance._travel.paths.next_node,
        )
        self.requests = {row.request: row for row in episode.requests.itertuples()}
        self.vehicles = [PlainVehicle(self, row) for row in episode.vehicles.itertuples()]
        self.rows, self.offered, self.accepted_s = [], set(), {}

    def patience_s(self, request, now):
        rules, wait_s = self.rules, self.rules.max_wait_s
        if rules.classes:
            own = rules.classes[request.service_class]
            wait_s = min(wait_s, own.promise_s + own.tolerance_s)
        is_made = rules.wait_from == "request"
        return wait_s + (request.time_s if is_made else self.accepted_s.get(request.request, now))

    def latest_s(self, request, pickup_s, now):
        rules, from_s = self.rules, pickup_s + self.rules.boarding_s
        direct_s = self.seconds(request.origin, request.destination, from_s)
        unused_s = rules.wait_carries_over * (self.patience_s(request, now) - pickup_s)
        limit_s = math.inf if rules.max_delay_s is None else rules.max_delay_s + unused_s
        if rules.max_detour is not None:
            limit_s = min(limit_s, math.floor(rules.max_detour * direct_s + 1e-9))
        return from_s + direct_s + limit_s

    def play(self, rng):
        epoch_s = self.rules.epoch_s
        for now in range(0, self.horizon_s + 1, epoch_s):
            for vehicle in self.vehicles:
                vehicle.advance(now)
            free = [one for one in self.vehicles if one.from_s <= now < one.until_s]
            open_s = max(self.rules.response_s, epoch_s - 1)
            waiting = [
                request
                for number, request in self.requests.items()
                if number not in self.accepted_s and 0 <= now - request.time_s <= open_s
            ]
            for request in waiting:
                if any(any(one.insertions(request, now)) for one in free):
                    self.offered.add(request.request)
            busy = set()
            for request in waiting:
                plans = [(one, plan) for one in free for plan in one.insertions(request, now)]
                if plans and rng.random() < 0.6:
                    vehicle, plan = plans[rng.integers(len(plans))]
                    vehicle.take(plan, request, now)
                    self.accepted_s[request.request] = now
                    busy.add(vehicle)
            for vehicle in free:
                if vehicle not in busy:
                    vehicle.wander(now, rng)
        for vehicle in self.vehicles:
            vehicle.advance(10**9)
        return self


def pooling_task(folder, seed):
    """A small random task that `PlainFleet` can play."""
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    nodes = pick(4, 6, 9)
    pairs = [(n, (n + step) % nodes) for n in range(nodes) for step in (1, -1)]
    arrival = {"mean_s": 0, "deviation_s": 300, "least_s": 0, "most_s": 500}
    classes = [
        {"share": 0.5, "promise_s": 100, "tolerance_s": 100, "late_cost": 2},
        {"share": 0.5, "promise_s": 500},
    ]
    max_delay_s = pick(None, 100, 300)
    return make_instance(
        folder,
        [
            (time_s, *rng.choice(nodes, 2, replace=False), pick(1, 1, 2), 9)
            for time_s in sorted(rng.integers(0, 1100, 25))
        ],
        [(rng.integers(nodes), pick(0.4, 1)) for _ in range(pick(1, 2))],
        arcs=[(*pair, pick(30, 30, 47, 80)) for pair in pairs],
        speeds=pick((1000,) * 24, rng.integers(600, 1600, 24)),
        start_s=3000,
        horizon_s=1200,
        pooling="any",
        relocation="anywhere",
        epoch_s=pick(30, 60),
        response_s=pick(0, 100),
        max_wait_s=pick(150, 400),
        wait_from=pick("request", "decision"),
        seats=pick(3, 10),
        max_groups=pick(1, 2, 4, 10),
        boarding_s=pick(0, 0, 10, 30),
        max_delay_s=max_delay_s,
        wait_carries_over=max_delay_s is not None and pick(True, False),
        max_detour=pick(None, 0.5, 2),
        queue_depth=pick(None, None, 0, 2),
        interruptible=pick(True, False),
        range_s=pick(None, 700),
        recharge_setup_s=100,
        classes=pick((), classes),
        hires=pick(None, {"vehicles": 1, "arrival": arrival}),
    ).task()
