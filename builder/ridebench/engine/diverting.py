"""The drop-offs at the end of a vehicle's plan that one more rider may still change."""

from ridebench.common.columns import Array
from ridebench.engine.compiling import kernel
from ridebench.engine.driving import drive_seconds
from ridebench.engine.world import NONE, Record, World
from ridebench.instance.tables import DROPOFF


@kernel
def first_loose_event(rules: Record, log: Array, car: Record, now: int) -> int:
    """The first of those rows of the log, or NONE."""
    if not car.parties or log[car.last_event].kind != DROPOFF:
        return NONE
    if rules.inserts:
        return car.next_event if car.last_pickup_s <= now else NONE
    return car.last_event if car.has_lone_rider else NONE


@kernel
def turning_point(world: World, car: Record, loose: int) -> tuple[int, int, bool]:
    """The first node on the way to that event that the vehicle has not left yet.

    Also when it is there, and whether that is past the leg's start.
    """
    rules, roads, dropoff = world.rules[0], world.roads, world.log[loose]
    start, start_s = world.requests[dropoff.rider].origin, car.last_pickup_s
    if rules.inserts:
        start, start_s = car.last_node, car.last_s
    node, time_s = start, start_s
    while time_s < world.tally[0].now:
        node = roads.next_node[node, dropoff.node]
        base_s = roads.seconds[start, node]
        time_s = start_s + drive_seconds(roads.speeds, base_s, rules.start_s + start_s)
    return node, time_s, node != start
