"""The threshold rule for recharging that the simple policies share."""

import numpy as np

from ridebench import Kind, Options, State
from ridebench.common.columns import Array

LOW_CHARGE = 0.1
# Above any score that a policy gives to a ride.
_URGENT = 1e15


def serve_or_recharge(state: State) -> tuple[Options, Array | None]:
    """The options to serve, with those to recharge if any vehicle is low; and which are low."""
    low = state.vehicles.charge <= LOW_CHARGE
    if np.count_nonzero(low):
        return state.options((Kind.SERVE, Kind.RECHARGE)), low
    return state.options((Kind.SERVE,)), None


def recharge_when_low(scores: Array, options: Options, low: Array | None) -> Array:
    """Change `scores` so that a vehicle that can recharge does so if and only if it is low."""
    if low is not None:
        rows = (options.kind == Kind.RECHARGE).nonzero()[0]
        scores[rows] = np.where(low[options.vehicle[rows]], _URGENT, -np.inf)
    return scores
