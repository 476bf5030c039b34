"""What a log that keeps the rules earns."""

import math
from collections.abc import Iterator

from ridebench.instance.rules import Rules
from ridebench.instance.tables import ARRIVE, DROPOFF, PICKUP
from ridebench.instance.task import Task
from ridebench.verifier.energy import recharge_cost
from ridebench.verifier.log import Event, Request, Vehicle
from ridebench.verifier.service import waited_s
from ridebench.verifier.setting import Map


def reward_of(
    plans: dict[int, list[Event]],
    fleet: list[Vehicle],
    requests: dict[int, Request],
    delays_s: dict[Event, int],
    task: Task,
    places: Map,
) -> float:
    """The profits of rides, less the costs of all else."""
    rules, parts = task.rules, []
    for number, vehicle in enumerate(fleet):
        itinerary = plans.get(number, [])
        margin = rules.hires.margin if rules.hires and vehicle.is_hired else 1
        parts.append(margin * math.fsum(_ride_profits(itinerary, requests, delays_s, rules)))
        parts.append(-rules.km_cost * sum(e.leg_m for e in itinerary if e.kind == ARRIVE) / 1000)
        if itinerary and not vehicle.is_hired:
            parts.append(-recharge_cost(itinerary, vehicle.charge, rules, places))
        if rules.parking_cost:
            parts.append(-rules.parking_cost * _parked_s(itinerary, vehicle, task, places) / 3600)
    if rules.classes:
        lost = requests.keys() - {event.request for plan in plans.values() for event in plan}
        parts += [-rules.classes[requests[n].service_class].rejection_cost for n in lost]
    return math.fsum(parts)


def _ride_profits(
    itinerary: list[Event], requests: dict[int, Request], delays_s: dict[Event, int], rules: Rules
) -> Iterator[float]:
    for event in itinerary:
        if rules.km_cost and event.kind != ARRIVE:
            yield -rules.km_cost * event.leg_m / 1000
        if event.kind == PICKUP:
            yield requests[event.request].fare - _late_cost(event, requests[event.request], rules)
        elif rules.delay_cost and event.kind == DROPOFF:
            yield -rules.delay_cost * delays_s.get(event, 0) / 60


def _late_cost(pickup: Event, request: Request, rules: Rules) -> float:
    if not rules.classes:
        return 0.0
    service = rules.classes[request.service_class]
    late_s = waited_s(pickup, request, rules) - service.promise_s
    return service.late_cost * late_s / service.tolerance_s if late_s > 0 else 0.0


def _parked_s(itinerary: list[Event], vehicle: Vehicle, task: Task, places: Map) -> int:
    """The seconds up to the horizon in which it stands free, away from stations and its home."""
    horizon_s, step_s = (
        task.instance.horizon_s,
        task.rules.epoch_s if task.rules.whole_epochs else 1,
    )
    stops = [(vehicle.node, 0), *((event.node, event.time_s) for event in itinerary)]
    leaves_s = [*(min(event.from_s, horizon_s) for event in itinerary), horizon_s]
    return sum(
        max(0, leave_s - math.ceil(since_s / step_s) * step_s)
        for (node, since_s), leave_s in zip(stops, leaves_s, strict=True)
        if node != vehicle.home and node not in places.stations
    )
