"""Checks of hired vehicles, and of how many vehicles are bound for a node."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from operator import attrgetter

from ridebench.instance.rules import Rules
from ridebench.instance.tables import ARRIVE, DROPOFF, PICKUP
from ridebench.verifier.log import Event, Vehicle, Violation, broken


def check_contract(itinerary: list[Event], vehicle: Vehicle) -> Iterator[Violation]:
    """A hired vehicle works only once it has appeared, and is home when its contract ends."""
    first, last = itinerary[0], itinerary[-1]
    if first.decided_s < vehicle.from_s:
        yield broken("hires", first, f"it appears only at {vehicle.from_s} s")
    if last.node != vehicle.home or last.time_s > vehicle.until_s:
        yield broken("hires", last, f"it must be at node {vehicle.home} by {vehicle.until_s} s")


def check_inbound(
    plans: dict[int, list[Event]], fleet: list[Vehicle], rules: Rules
) -> Iterator[Violation]:
    """A relocation never makes the empty vehicles at or bound for its node too many."""
    holds: dict[int, list[tuple[float, float]]] = defaultdict(list)
    relocations = []
    for number, vehicle in enumerate(fleet):
        node, since_s, parties = vehicle.node, 0, 0
        for decided_s, events in groupby(plans.get(number, []), attrgetter("decided_s")):
            if node != vehicle.home and not parties:
                holds[node].append((since_s, decided_s))
            job = list(events)
            parties += sum((event.kind == PICKUP) - (event.kind == DROPOFF) for event in job)
            node, since_s = job[-1].node, decided_s + 1
            if job[-1].kind == DROPOFF:
                since_s = max(since_s, job[-1].time_s)
            elif job[-1].kind == ARRIVE and node != vehicle.home:
                since_s = decided_s
                relocations.append(job[-1])
        if node != vehicle.home:
            holds[node].append((since_s, math.inf))
    for event in relocations:
        count = sum(first <= event.decided_s <= last for first, last in holds[event.node])
        if rules.max_inbound is not None and count > rules.max_inbound:
            detail = f"{count} vehicles are bound for node {event.node} at {event.decided_s} s"
            yield broken("max_inbound", event, f"{detail}; the limit is {rules.max_inbound}")
