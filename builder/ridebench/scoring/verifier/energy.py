"""Checks of one vehicle's battery."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ridebench.instance.events import ARRIVE, CHARGE_END, CHARGE_START, DROPOFF
from ridebench.instance.rules import Rules
from ridebench.scoring.verifier.log import Event, Violation, broken
from ridebench.scoring.verifier.setting import Map


class _Leg(NamedTuple):
    """An event, with the range before the leg to it and what that leg uses."""

    event: Event
    left: int
    used: int


def check_energy(
    itinerary: list[Event], charge: float, rules: Rules, places: Map
) -> Iterator[Violation]:
    """The battery never runs flat, a station stays in reach, and recharges take their time."""
    if rules._range is None or rules.charging == "parked":
        for event in itinerary:
            if event.kind == CHARGE_START:
                yield broken("recharge", event, "this setting has no recharge jobs")
    if rules._range is None:
        return
    rule, unit = ("range_s", "s") if rules.range_s else ("range_m", "m")
    for leg, after in zip(
        _legs(itinerary, charge, rules, places), [*itinerary[1:], None], strict=True
    ):
        event, left, used = leg
        ends_job = after is None or after.decided_s != event.decided_s
        if 0 <= left < used:
            detail = f"the battery is flat: it drives {used} {unit} with {left} {unit} of range"
            yield broken(rule, event, detail)
        elif rules.charging != "anywhere" and ends_job and event.kind in (ARRIVE, DROPOFF):
            needed = places.paths.meters[event.node, places.nearest_station(event.node)]
            if 0 <= left - used < needed:
                detail = (
                    f"it has {left - used} m of range, and the nearest station is {needed} m away"
                )
                yield broken("charging", event, detail)
        yield from _check_recharge(leg, rules, rules._range)


def recharge_cost(itinerary: list[Event], charge: float, rules: Rules, places: Map) -> float:
    """What the vehicle's recharges cost."""
    if rules._range is None or not rules.recharge_cost:
        return 0.0
    legs = _legs(itinerary, charge, rules, places)
    filled = sum(rules._range - leg.left for leg in legs if leg.event.kind == CHARGE_END)
    return rules.recharge_cost * filled / rules._range


def _check_recharge(leg: _Leg, rules: Rules, full: int) -> Iterator[Violation]:
    if leg.event.kind == CHARGE_START and leg.left == full:
        yield broken("recharge", leg.event, "it is full already")
    elif leg.event.kind == CHARGE_END:
        filling_s = -(-rules.recharge_full_s * (full - leg.left) // full)
        due_s = leg.event.from_s + rules.recharge_setup_s + filling_s
        if leg.event.time_s != due_s:
            yield broken("recharge", leg.event, f"its recharge ends at {due_s} s")


def _legs(itinerary: list[Event], charge: float, rules: Rules, places: Map) -> Iterator[_Leg]:
    full = rules._range or 0
    left, since_s = math.floor(charge * full + 0.5), 0
    for event in itinerary:
        if rules.charging == "parked" and event.from_node in places.stations:
            left = min(full, left + full * (event.from_s - since_s) // rules.recharge_full_s)
        used = event.leg_s if rules.range_s else event.leg_m
        yield _Leg(event, left, used)
        left, since_s = full if event.kind == CHARGE_END else left - used, event.time_s
