"""Requests that are lost."""

from ridebench import State
from ridebench.common.columns import Array


def missed_origins(state: State, served: Array) -> Array:
    """The origins of the requests that close before the next decision, but for those rows."""
    requests = state.requests
    is_missed = requests.close_s < state.time_s + max(state.rules.epoch_s, 1)
    is_missed[served] = False
    return requests.origin[is_missed]
