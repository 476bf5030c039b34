"""Kernels for the duration of a leg."""

from ridebench.common.columns import Array
from ridebench.engine.compiling import kernel
from ridebench.engine.world import Record
from ridebench.instance.travel import HOUR_S, PERMILLE


@kernel
def is_too_far(rules: Record, base_s: int, seconds: int) -> bool:
    """Whether a path takes longer at any hour, which is much quicker to tell than its duration."""
    return base_s * PERMILLE > rules.top_speed * seconds


@kernel
def drive_seconds(speeds: Array, base_s: int, clock_s: int) -> int:
    """The duration of a path of `base_s` from a clock time, at each hour's speed in turn."""
    remaining = base_s * PERMILLE
    elapsed = 0
    while True:
        speed = speeds[(clock_s + elapsed) // HOUR_S % 24]
        left_in_hour = HOUR_S - (clock_s + elapsed) % HOUR_S
        if remaining <= speed * left_in_hour:
            return elapsed + (remaining + speed - 1) // speed
        remaining -= speed * left_in_hour
        elapsed += left_in_hour


@kernel
def wait_for_decision(rules: Record, option: Record) -> None:
    """With `whole_epochs`, a vehicle is free only from the first decision after its job."""
    if rules.whole_epochs:
        option.ready_s += -option.ready_s % rules.epoch_s
