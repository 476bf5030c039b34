"""The greatest duals of a decision, which has only the least."""

import numpy as np

from ridebench.common.columns import Array
from ridebench.engine.compiling import entry_kernel, kernel

_TOLERANCE = 1e-9


@entry_kernel
def mix_in_losses(
    duals: Array,
    share: float,
    vehicle: Array,
    resource: Array,
    scores: Array,
    rows: Array,
    resources: int,
) -> None:
    """Move `duals` by a `share` of the way to the greatest ones."""
    losses = _losses_without(vehicle, resource, scores, rows, resources)
    for index in range(len(duals)):
        duals[index] += share * (losses[index] - duals[index])


@kernel
def _losses_without(
    vehicle: Array, resource: Array, scores: Array, rows: Array, resources: int
) -> Array:
    """What the best decision `rows` would lose without each vehicle: the greatest optimal duals.

    Prices start at zero and rise only until no vehicle envies another's resource.
    """
    prices, losses = np.zeros(resources), scores[rows]
    for _ in range(resources):
        has_risen = False
        for row in range(len(scores)):
            bid = scores[row] - losses[vehicle[row]]
            if resource[row] >= 0 and bid > prices[resource[row]] + _TOLERANCE:
                prices[resource[row]], has_risen = bid, True
        if not has_risen:
            break
        for row in rows:
            if resource[row] >= 0:
                losses[vehicle[row]] = scores[row] - prices[resource[row]]
    return losses
