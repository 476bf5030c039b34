"""The kernel for the duration of a leg."""

from ridebench.common.columns import Array
from ridebench.engine.compiling import kernel
from ridebench.instance.travel import HOUR_S, PERMILLE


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
