"""Kernels for what a rider is promised."""

from ridebench.engine.compiling import kernel
from ridebench.engine.world import UNLIMITED, Record


@kernel
def waiting_since(rules: Record, request: Record, now: int) -> int:
    """When the wait starts for a request that is accepted now."""
    return now if rules.wait_from_decision else request.time_s


@kernel
def pickup_deadline(rules: Record, request: Record, now: int) -> int:
    """The latest pickup of a request that is accepted now."""
    return min(rules.horizon_s, waiting_since(rules, request, now) + request.max_wait_s)


@kernel
def latest_dropoff(rules: Record, due_s: int, unused_wait_s: int) -> int:
    """That of a ride whose direct end would be `due_s`."""
    return min(due_s + rules.max_delay_s + rules.wait_carries_over * unused_wait_s, UNLIMITED)


@kernel
def late_cost(service: Record, waited_s: int) -> float:
    """The penalty for a wait, in a service class."""
    return service.late_cost * max(0, waited_s - service.promise_s)
