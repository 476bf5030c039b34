"""Where a vehicle with a lone rider can turn off to take another."""

from ridebench.engine.compiling import kernel
from ridebench.engine.driving import drive_seconds
from ridebench.engine.world import NONE, Record, World


@kernel
def has_lone_rider(car: Record, now: int) -> bool:
    """Whether the vehicle's last job is a ride of one request that has not ended."""
    return car.lone_rider != NONE and car.ready_s > now


@kernel
def turning_point(world: World, car: Record) -> tuple[int, int]:
    """The first node of the lone ride that the vehicle has not left yet, and when it is there."""
    roads, ride = world.roads, world.requests[car.lone_rider]
    node, time_s = ride.origin, car.lone_pickup_s
    clock_s = world.rules[0].start_s + car.lone_pickup_s
    while time_s < world.tally[0].now:
        node = roads.next_node[node, ride.destination]
        time_s = car.lone_pickup_s + drive_seconds(
            roads.speeds, roads.seconds[ride.origin, node], clock_s
        )
    return node, time_s
