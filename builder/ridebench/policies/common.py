"""What the built-in policies share: tables of columns, configuration, and when to recharge."""

import statistics
from collections.abc import Callable, Sequence
from typing import Annotated, Any, Final, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

from ridebench import Briefing, Kind, Options, Plans, State, compiled

HOUR_S: Final = 3_600
DAY_S: Final = 86_400
_LOW_CHARGE = 0.1
# A booking is left open until so long before its time. Chosen on validation episodes.
_AHEAD_S = 300
_RECHARGE = Kind.RECHARGE

Array = NDArray[Any]
Columns = dict[str, Array]
Record = Any
"""One record of a structured array, as compiled code sees it."""
Share = Annotated[float, Field(ge=0, le=1)]
_Function = TypeVar("_Function", bound=Callable[..., Any])


class Config(BaseModel):
    """The options of a policy that learns. They cannot change, and unknown ones are refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


def kernel(function: _Function) -> _Function:
    """Compile a function that only `compiled` ones call, and that is cached within them."""
    return numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)(function)


def row_count(columns: Columns) -> int:
    """The number of rows."""
    return len(next(iter(columns.values())))


def select(columns: Columns, rows: Array) -> Columns:
    """The given rows of every column."""
    return {name: values[rows] for name, values in columns.items()}


def concatenate(parts: Sequence[Columns]) -> Columns:
    """Stack tables that have the same columns."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def full_battery(briefing: Briefing) -> float | None:
    """The mean range of the vehicles that have one, in seconds or in metres; None if none has."""
    fleet = briefing.fleet
    ranges = fleet["range_s"] + fleet["range_m"]
    return float(ranges[ranges > 0].mean()) if ranges.any() else None


def mean_km_cost(briefing: Briefing) -> float:
    """Of the owned vehicles. It is exact, so that equal costs break no tie by a rounding."""
    return float(statistics.mean(briefing.fleet["km_cost"][: briefing.rules.vehicles].tolist()))


def is_due(state: State) -> Array:
    """For each request, whether it is no booking that would keep a vehicle waiting for long."""
    return state.requests.time_s <= state.time_s + max(state.rules.epoch_s, _AHEAD_S)


def bar_early(due: Array, options: Options, scores: Array) -> None:
    """Change `scores` so that no request is taken before it is due."""
    if not due.all():
        scores[np.append(~due, False)[options.requests].any(axis=1)] = -np.inf


def with_recharging(
    state: State | Plans, kinds: tuple[int, ...], targets: Array | None = None
) -> Options:
    """The options of these kinds, and those of low vehicles to recharge."""
    return state.options((*kinds, Kind.RECHARGE), recharge_at=_LOW_CHARGE, targets=targets)


def recharging_first(options: Options, scores: Array) -> Array:
    """Change `scores` so that a vehicle that may recharge does, if it gets a plug."""
    raise_recharges(options.kind, scores)
    return scores


@compiled
def raise_recharges(kind: Array, scores: Array) -> None:
    """The same for compiled code."""
    best = 1.0
    for score in scores:
        best = max(best, score)
    for row in range(len(kind)):
        if kind[row] == _RECHARGE:
            # No larger than it must be, or rounding would drown the other scores' differences.
            scores[row] = 2 * best


def missed_origins(state: State, served: Array) -> Array:
    """The origins of the requests that close before the next decision, but for those rows."""
    requests = state.requests
    is_missed = requests.close_s < state.time_s + max(state.rules.epoch_s, 1)
    is_missed[served] = False
    return requests.origin[is_missed]


def soonest_steps(briefing: Briefing, options: Options, moves: Array, targets: Array) -> Array:
    """Of each vehicle's rows in `moves`, the one by which it reaches its target first."""
    vehicle, ready_s = options.vehicle[moves], options.ready_s[moves]
    onward_s = briefing.travel_seconds(options.node[moves], targets[vehicle], ready_s, empty=True)
    order = np.lexsort((-ready_s, ready_s + onward_s, vehicle))
    return moves[order[np.unique(vehicle[order], return_index=True)[1]]]
