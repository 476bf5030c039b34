"""Checks of what one vehicle can physically do: driving and carrying."""

from collections.abc import Iterator

from ridebench.instance.rules import Rules
from ridebench.instance.tables import (
    CHARGE_END,
    CHARGE_START,
    DEPART,
    DROPOFF,
    EVENT_KINDS,
    PICKUP,
)
from ridebench.verifier.log import Event, Request, Violation, broken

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
