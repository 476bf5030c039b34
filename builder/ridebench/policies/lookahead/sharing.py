"""What the spare seats of a vehicle under way are worth."""

import numpy as np

from ridebench import compiled
from ridebench.policies.common import Array
from ridebench.policies.lookahead.plan import between

# With one party on board and time to spare, a vehicle gains this share of what a free one would.
_AS_FREE = 0.6
# More slack than this share of a usual ride is of no further use.
_AMPLE = 0.5


@compiled
def seat_values(
    stops: Array,
    parties: Array,
    most: int,
    ride_s: float,
    gains: Array,
    region: Array,
    clock: tuple[float, float, float],
) -> Array:
    """For each route, the gains along its legs, as far as it has the room and the slack for them.

    `most` is the parties that a vehicle holds, and `ride_s` the time of a usual ride. `clock` has
    the present, the time of the first row of `gains`, and the seconds of a step.
    """
    (now_s, first_s, step_s), values = clock, np.zeros(len(stops))
    ample_s = _AMPLE * ride_s + 1
    for row in range(len(stops)):
        slack_s, left = ample_s, 0
        for index in range(stops.shape[1] - 1, -1, -1):
            stop, before = stops[row, index], stops[row, max(index - 1, 0)]
            if stop.node < 0:
                continue
            # A detour puts off all later stops.
            slack_s, left = min(slack_s, stop.latest_s - stop.time_s), left + 1
            room = (most - min(left, parties[row])) / (most - 1)
            if slack_s <= 0 or room <= 0:
                break
            from_s = before.time_s if index else now_s
            step = max(((from_s + stop.time_s) / 2 - first_s) / step_s, 1.0)
            ends = (
                between(gains, step, region[before.node]),
                between(gains, step, region[stop.node]),
            )
            usable = _AS_FREE * np.sqrt(room) * slack_s / ample_s
            values[row] += usable * (ends[0] + ends[1]) / 2 * (stop.time_s - from_s) / step_s
    return values
