"""The labelling search for the paths that serve a set of riders (Pilot and Siddig, 4.3.1).

A label is a path so far. It is extended by one stop at a time, and dropped when another that made
the same stops and stands at the same one is no worse in any way that can still matter.
"""

from typing import Final, NamedTuple

import numpy as np

from ridebench.common.columns import Array
from ridebench.engine.compiling import kernel
from ridebench.engine.driving import drive_seconds
from ridebench.engine.promises import late_cost, latest_dropoff, pickup_deadline, waiting_since
from ridebench.engine.world import STOP_BITS, UNLIMITED, Record, World
from ridebench.instance.rules import MAX_TRIP_REQUESTS

_RIDER: Final = np.dtype(
    [
        *((name, np.int64) for name in ("origin", "destination", "passengers")),
        ("deadline_s", np.int64),
        ("patience_s", np.int64),  # the same, were there no horizon
        ("promise_s", np.int64),  # in seconds of the episode
        ("late_cost", np.float64),
    ]
)
# When a direct ride would end, and when this one must.
_RIDE: Final = np.dtype([("due_s", np.int32), ("latest_s", np.int32)])
_LABEL: Final = np.dtype(
    [
        *((name, np.int64) for name in ("node", "time_s", "seats", "groups", "last")),
        ("picked", np.int64),  # a bit for each rider
        ("dropped", np.int64),
        ("order", np.int64),  # the riders of its stops, as in an option
        ("stops", np.int64),
        ("pickups_s", np.int64),  # the sum of the pickups' times
        ("delay_s", np.int64),  # the sum over riders dropped off
        ("late_cost", np.float64),
        ("meters", np.int64),  # 0 where they do not count
        ("beaten", np.int64),
    ]
)
# More than the 7,365 beginnings that four riders' paths have.
_MOST_LABELS = 8_000


class Search(NamedTuple):
    """Room for one search. `rides` is by [label, rider]."""

    riders: Array
    labels: Array
    rides: Array


@kernel
def new_search() -> Search:
    return Search(
        np.empty(MAX_TRIP_REQUESTS, _RIDER),
        np.empty(_MOST_LABELS, _LABEL),
        np.empty((_MOST_LABELS, MAX_TRIP_REQUESTS), _RIDE),
    )


@kernel
def set_rider(rider: Record, rules: Record, service: Record, request: Record, now: int) -> None:
    """Describe a request that would be accepted now."""
    since_s = waiting_since(rules, request, now)
    rider.origin, rider.destination = request.origin, request.destination
    rider.passengers, rider.deadline_s = request.passengers, pickup_deadline(rules, request, now)
    rider.patience_s, rider.promise_s = since_s + request.max_wait_s, since_s + service.promise_s
    rider.late_cost = service.late_cost


@kernel
def start_empty(search: Search, node: int, time_s: int) -> None:
    """Make label 0 an empty vehicle."""
    label = search.labels[0]
    label.node, label.time_s = node, time_s
    label.seats = label.groups = label.last = label.picked = label.dropped = 0
    label.order = label.stops = label.pickups_s = label.delay_s = label.meters = label.beaten = 0
    label.late_cost = 0.0


@kernel
def put_on_board(world: World, search: Search, slot: int, request: Record) -> None:
    """Add a rider to label 0, who gets out at once if that is at the destination."""
    label, rider, ride = search.labels[0], search.riders[slot], search.rides[0, slot]
    rider.destination, rider.passengers = request.destination, request.passengers
    ride.due_s, ride.latest_s = request.due_s, request.latest_s
    label.picked |= 1 << slot
    label.groups += 1
    label.seats += request.passengers
    if request.destination == label.node:
        _visit(world.rules[0], world.roads.seconds, world.roads.speeds, label, rider, slot, ride)


@kernel
def find_paths(world: World, search: Search, riders: int, flat_s: int) -> tuple[int, int]:
    """The span of labels that serve all riders and end by `flat_s`; some may be `beaten`.

    A path starts with a pickup, as one that first empties the vehicle is a queued ride.
    """
    rules, labels, rides = world.rules[0], search.labels, search.rides
    seconds, speeds = world.roads.seconds, world.roads.speeds
    first, end = 0, 1
    for stop in range(2 * (riders - labels[0].stops) - labels[0].groups):
        count = end
        for parent in range(first, end):
            if labels[parent].beaten:
                continue
            for slot in range(riders):
                if labels[parent].dropped >> slot & 1 or (
                    stop == 0 and labels[0].picked >> slot & 1
                ):
                    continue
                labels[count] = labels[parent]
                for other in range(riders):
                    rides[count, other] = rides[parent, other]
                label, rider = labels[count], search.riders[slot]
                fits = _visit(rules, seconds, speeds, label, rider, slot, rides[count, slot])
                if rules.counts_meters:
                    label.meters += world.roads.meters[labels[parent].node, label.node]
                if fits and label.time_s <= flat_s:
                    count += _survives(rules, labels, end, count, riders)
        first, end = end, count
    return first, end


@kernel
def _visit(
    rules: Record,
    seconds: Array,
    speeds: Array,
    label: Record,
    rider: Record,
    slot: int,
    ride: Record,
) -> bool:
    """Extend a label by the rider's next stop. Return whether it may."""
    is_pickup = not label.picked >> slot & 1
    node = rider.origin if is_pickup else rider.destination
    label.time_s += drive_seconds(speeds, seconds[label.node, node], rules.start_s + label.time_s)
    label.node, label.last = node, slot
    label.order |= slot + 1 << STOP_BITS * label.stops
    label.stops += 1
    if not is_pickup:
        label.dropped |= 1 << slot
        label.seats -= rider.passengers
        label.groups -= 1
        label.delay_s += label.time_s - ride.due_s
        return label.time_s <= ride.latest_s
    label.picked |= 1 << slot
    label.seats += rider.passengers
    label.groups += 1
    label.pickups_s += label.time_s
    direct_s = drive_seconds(speeds, seconds[node, rider.destination], rules.start_s + label.time_s)
    label.late_cost += late_cost(rider, label.time_s)
    ride.due_s = label.time_s + direct_s
    ride.latest_s = latest_dropoff(rules, ride.due_s, rider.patience_s - label.time_s)
    has_room = label.seats <= rules.seats and label.groups <= rules.max_groups
    return has_room and label.time_s <= rider.deadline_s


@kernel
def _survives(rules: Record, labels: Array, first: int, new: int, riders: int) -> bool:
    """Compare a new label with its rivals since `first`, and mark those that it beats."""
    label = labels[new]
    # A delay depends on the hour of the ride, so then no path is sure to stay ahead until its end.
    delays_matter = rules.delay_cost > 0 or rules.max_delay_s != UNLIMITED
    if delays_matter and label.dropped != (1 << riders) - 1:
        return True
    for old in range(first, new):
        rival = labels[old]
        is_alike = rival.picked == label.picked and rival.dropped == label.dropped
        if rival.beaten or not is_alike or rival.last != label.last:
            continue
        if _is_no_worse(rules, rival, label):
            return False
        rival.beaten = _is_no_worse(rules, label, rival)
    return True


@kernel
def _is_no_worse(rules: Record, one: Record, other: Record) -> bool:
    """No later, no longer and no dearer; between equals, the earlier pickups win."""
    later_s = one.time_s - other.time_s
    dearer = rules.delay_cost * (one.delay_s - other.delay_s) + one.late_cost - other.late_cost
    longer_m = one.meters - other.meters
    if later_s == 0 and dearer == 0 and longer_m == 0:
        return one.pickups_s <= other.pickups_s
    return later_s <= 0 and dearer <= 0 and longer_m <= 0
