"""The threshold rule for recharging that the simple policies share."""

from ridebench import Kind, Options, State
from ridebench.common.columns import Array

_LOW_CHARGE = 0.1


def with_recharging(state: State, kinds: tuple[int, ...]) -> Options:
    """The options of these kinds, and those of low vehicles to recharge."""
    return state.options((*kinds, Kind.RECHARGE), recharge_at=_LOW_CHARGE)


def recharging_first(options: Options, scores: Array) -> Array:
    """Change `scores` so that a vehicle that may recharge does, if it gets a plug."""
    recharges = (options.kind == Kind.RECHARGE).nonzero()[0]
    if len(recharges):
        # No larger than it must be, or rounding would drown the other scores' differences.
        scores[recharges] = 2 * max(scores.max(), 1)
    return scores
