"""Checks of what one vehicle can physically do: driving, carrying and charging."""

import math
from collections.abc import Iterator

from ridebench.instance.events import (
    CHARGE_END,
    CHARGE_START,
    DEPART,
    DROPOFF,
    EVENT_KINDS,
    PICKUP,
)
from ridebench.instance.rules import Rules
from ridebench.scoring.verifier.log import Event, Request, Violation, broken

_WITHOUT_A_LEG = (DEPART, CHARGE_START, CHARGE_END)


def check_driving(itinerary: list[Event]) -> Iterator[Violation]:
    """A job starts as soon as it can, and every leg takes its travel time."""
    for event in itinerary:
        due_s = event.from_s + event.leg_s
        if event.kind in _WITHOUT_A_LEG and event.node != event.from_node:
            detail = f"its {EVENT_KINDS[event.kind]} is at node {event.node}"
            yield broken("travel", event, f"{detail}, but it is at node {event.from_node}")
        elif event.kind != CHARGE_END and event.time_s != due_s:
            yield broken(
                "travel",
                event,
                f"from node {event.from_node} at {event.from_s} s, its {EVENT_KINDS[event.kind]} "
                f"at node {event.node} is due at {due_s} s",
            )


def check_load(
    itinerary: list[Event], requests: dict[int, Request], rules: Rules
) -> Iterator[Violation]:
    """Riders fit, and those who get in get out."""
    on_board: dict[int, int] = {}
    for event in itinerary:
        if event.kind == PICKUP:
            on_board[event.request] = requests[event.request].passengers
            if (riders := sum(on_board.values())) > rules.seats:
                yield broken("seats", event, f"{riders} riders are in {rules.seats} seats")
            if len(on_board) > rules.max_groups:
                detail = f"{len(on_board)} parties are on board; the limit is {rules.max_groups}"
                yield broken("max_groups", event, detail)
        elif event.kind == DROPOFF and on_board.pop(event.request, None) is None:
            yield broken("ride", event, f"it drops off request {event.request}, who is not in it")
    for request in on_board:
        yield broken("ride", itinerary[-1], f"request {request} is never dropped off")


def check_energy(itinerary: list[Event], charge: float, rules: Rules) -> Iterator[Violation]:
    """The battery never runs flat, and recharges take their time."""
    if rules.range_s is None:
        for event in itinerary:
            if event.kind == CHARGE_START:
                yield broken("recharge", event, "this setting has no energy")
        return
    for event, left_s in _ranges(itinerary, charge, rules.range_s):
        if 0 <= left_s < event.leg_s:
            detail = f"the battery is flat: it drives {event.leg_s} s with {left_s} s of range"
            yield broken("range_s", event, detail)
        if event.kind == CHARGE_START and left_s == rules.range_s:
            yield broken("recharge", event, "it is full already")
        elif event.kind == CHARGE_END:
            filling_s = -(-rules.recharge_full_s * (rules.range_s - left_s) // rules.range_s)
            due_s = event.from_s + rules.recharge_setup_s + filling_s
            if event.time_s != due_s:
                yield broken("recharge", event, f"its recharge ends at {due_s} s")


def recharge_cost(itinerary: list[Event], charge: float, rules: Rules) -> float:
    """What the vehicle's recharges cost."""
    if rules.range_s is None or not rules.recharge_cost:
        return 0.0
    ranges = _ranges(itinerary, charge, rules.range_s)
    filled_s = sum(rules.range_s - left_s for event, left_s in ranges if event.kind == CHARGE_END)
    return rules.recharge_cost * filled_s / rules.range_s


def _ranges(itinerary: list[Event], charge: float, range_s: int) -> Iterator[tuple[Event, int]]:
    """Each event, with the range that is left before the leg to it."""
    left_s = math.floor(charge * range_s + 0.5)
    for event in itinerary:
        yield event, left_s
        left_s = range_s if event.kind == CHARGE_END else left_s - event.leg_s
