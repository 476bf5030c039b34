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
    request: Array,
    scores: Array,
    rows: Array,
    requests: int,
) -> None:
    """Move `duals` by a `share` of the way to the greatest ones."""
    losses = _losses_without(vehicle, request, scores, rows, requests)
    for index in range(len(duals)):
        duals[index] += share * (losses[index] - duals[index])


@kernel
def _losses_without(
    vehicle: Array, request: Array, scores: Array, rows: Array, requests: int
) -> Array:
    """What the best decision `rows` would lose without each vehicle: the greatest optimal duals.

    Prices start at zero and rise only until no vehicle envies another's request.
    """
    prices, losses = np.zeros(requests), scores[rows]
    for _ in range(requests):
        has_risen = False
        for row in range(len(scores)):
            bid = scores[row] - losses[vehicle[row]]
            if request[row] >= 0 and bid > prices[request[row]] + _TOLERANCE:
                prices[request[row]], has_risen = bid, True
        if not has_risen:
            break
        for row in rows:
            if request[row] >= 0:
                losses[vehicle[row]] = scores[row] - prices[request[row]]
    return losses
