"""Checks of batteries and plugs."""

import math
from bisect import bisect_right, insort
from collections.abc import Iterable, Iterator
from operator import attrgetter
from typing import NamedTuple

from ridebench.instance.facilities import plugs_by_node
from ridebench.instance.rules import Rules
from ridebench.instance.tables import ARRIVE, CHARGE_END, CHARGE_START, DROPOFF
from ridebench.instance.task import Task
from ridebench.verifier.log import Event, Vehicle, Violation, broken
from ridebench.verifier.relocating import is_broken_off, targets_behind
from ridebench.verifier.setting import Map


class _Leg(NamedTuple):
    """An event, with the range before the leg to it, what that leg uses and what it adds."""

    event: Event
    left: int
    used: int
    added: int


def check_energy(
    itinerary: list[Event], charge: float, task: Task, places: Map
) -> Iterator[Violation]:
    """The battery never runs flat, a station stays in reach, and recharges take their time."""
    rules = task.rules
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
        event, left, used, _ = leg
        ends_job = after is None or after.decided_s != event.decided_s
        if 0 <= left < used:
            detail = f"the battery is flat: it drives {used} {unit} with {left} {unit} of range"
            yield broken(rule, event, detail)
        elif (
            after
            and ends_job
            and event.kind == ARRIVE
            and is_broken_off(event, after.decided_s, task)
        ):
            yield from _check_goal(leg, after.decided_s, task, places)
        elif rules.charging != "anywhere" and ends_job and event.kind in (ARRIVE, DROPOFF):
            needed = places.paths.meters[event.node, places.nearest_station(event.node)]
            if 0 <= left - used < needed:
                detail = (
                    f"it has {left - used} m of range, and the nearest station is {needed} m away"
                )
                yield broken("charging", event, detail)
        yield from _check_recharge(leg, rules, rules._range)


def _check_goal(leg: _Leg, next_decided_s: int, task: Task, places: Map) -> Iterator[Violation]:
    """A relocation that was broken off had the range for its whole way."""
    event, rules, meters = leg.event, task.rules, places.paths.meters

    def needed(target: int) -> int:
        if rules.range_s:
            return task.instance._travel.seconds(event.from_node, target, event.from_s)
        station = target if rules.charging == "anywhere" else places.nearest_station(target)
        return meters[event.from_node, target] + meters[target, station]

    targets = targets_behind(event, next_decided_s, task, places).tolist()
    if targets and all(needed(target) > leg.left >= 0 for target in targets):
        yield broken("interruptible", event, "it lacks the range for any target on that way")


def recharge_cost(itinerary: list[Event], charge: float, rules: Rules, places: Map) -> float:
    """What the vehicle's recharges cost."""
    if rules._range is None or not rules.recharge_cost:
        return 0.0
    legs = _legs(itinerary, charge, rules, places)
    filled = sum(leg.added for leg in legs)
    return rules.recharge_cost * filled / rules._range


def ranges_left(itinerary: list[Event], vehicle: Vehicle, rules: Rules, places: Map) -> list[float]:
    """The range at the start and after each event. It is infinite where none limits the vehicle."""
    if rules._range is None or vehicle.is_hired:
        return [math.inf] * (1 + len(itinerary))
    legs = _legs(itinerary, vehicle.charge, rules, places)
    return [_at_start(vehicle.charge, rules), *(leg.left - leg.used + leg.added for leg in legs)]


def _at_start(charge: float, rules: Rules) -> int:
    return math.floor(charge * (rules._range or 0) + 0.5)


def check_plugs(events: Iterable[Event], task: Task) -> Iterator[Violation]:
    """A recharge holds a plug from its decision to its end, and a node has only so many."""
    if task.rules.plugs is None:
        return
    plugs = plugs_by_node(task.rules, task._stations, task.instance._travel.paths.nodes)
    ends_s: dict[int, list[int]] = {}
    for event in sorted((e for e in events if e.kind == CHARGE_END), key=attrgetter("decided_s")):
        at_node = ends_s.setdefault(event.node, [])
        insort(at_node, event.time_s)
        if len(at_node) - bisect_right(at_node, event.decided_s) > plugs[event.node]:
            detail = f"all {plugs[event.node]} plugs of node {event.node} are taken"
            yield broken("plugs", event, f"{detail} at {event.decided_s} s")


def _check_recharge(leg: _Leg, rules: Rules, full: int) -> Iterator[Violation]:
    if leg.event.kind == CHARGE_START and leg.left == full:
        yield broken("recharge", leg.event, "it is full already")
    elif leg.event.kind == CHARGE_END:
        filling_s = -(-_effort_to_fill(leg.left, rules, full) // (100 * full))
        due_s = leg.event.from_s + (rules.session_s or rules.recharge_setup_s + filling_s)
        if leg.event.time_s != due_s:
            yield broken("recharge", leg.event, f"its recharge ends at {due_s} s")


def _legs(itinerary: list[Event], charge: float, rules: Rules, places: Map) -> Iterator[_Leg]:
    full = rules._range or 0
    left, since_s = _at_start(charge, rules), 0
    for event in itinerary:
        if rules.charging == "parked" and event.from_node in places.stations:
            left = charged(left, event.from_s - since_s, rules, full)
        used, added = event.leg_s if rules.range_s else event.leg_m, 0
        if event.kind == CHARGE_END:
            added = (
                charged(left, rules.session_s, rules, full) if rules.session_s else full
            ) - left
        yield _Leg(event, left, used, added)
        left, since_s = left - used + added, event.time_s


def charged(left: int, seconds: int, rules: Rules, full: int) -> int:
    """The greatest range that so many seconds of charging reach."""
    level, effort = 100 * left, 100 * full * seconds
    for top, price in _bands(rules, full):
        rise = max(0, min(top - level, effort // price if price else top))
        level, effort = level + rise, effort - rise * price
        if level < top:
            break
    return level // 100


def _effort_to_fill(left: int, rules: Rules, full: int) -> int:
    level, effort = 100 * left, 0
    for top, price in _bands(rules, full):
        if level < top:
            level, effort = top, effort + (top - level) * price
    return effort


def _bands(rules: Rules, full: int) -> Iterator[tuple[int, int]]:
    """Each band's top in hundredths of a unit of range, and the effort for each of those.

    Effort is seconds times 100 full ranges, which keeps it whole.
    """
    for percent, seconds in rules.recharge_curve or [(100, 0)]:
        yield percent * full, max(100 * seconds, rules.recharge_full_s)
