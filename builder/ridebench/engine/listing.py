"""Which options a policy asks for."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Final, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ridebench.common.columns import Array
from ridebench.common.errors import PolicyError
from ridebench.engine.world import IDLE, MULTI, NONE, POOL, RECHARGE, RELOCATE, SERVE, UNLIMITED

KINDS: Final = (IDLE, SERVE, RELOCATE, RECHARGE, POOL, MULTI)
_KIND_BITS = {kind: 1 << kind for kind in KINDS}
_ALL_KINDS = sum(_KIND_BITS.values())
_REAL = (float, int, np.floating, np.integer)
_ALL_TARGETS = np.empty((0, 0), np.int32)


class Listing(NamedTuple):
    """The arguments of `State.options`, as kernels take them."""

    kind_bits: int
    nearest: int
    recharge_at: float
    request: int
    """The only open request to list, or NONE for all."""
    targets: Array
    """No row for all targets, one row for the whole fleet, or a row for each vehicle."""
    stops: bool


def listing_of(
    kinds: Iterable[int] | None,
    nearest: int | None = None,
    recharge_at: float = 1.0,
    stops: bool = False,
    targets: Array | None = None,
    request: int = NONE,
) -> Listing:
    """Check the arguments of `State.options`, but for those of `targets_of` and `requests_of`."""
    try:
        listing = _checked_once(
            kinds if kinds is None else tuple(kinds), nearest, recharge_at, stops
        )
    except TypeError:  # An argument is no key, and perhaps not valid.
        listing = _checked(kinds, nearest, recharge_at, stops)
    if targets is None and request == NONE:
        return listing
    return listing._replace(request=request, targets=_ALL_TARGETS if targets is None else targets)


def _checked(
    kinds: Iterable[int] | None, nearest: int | None, recharge_at: float, stops: bool
) -> Listing:
    bits = _ALL_KINDS if kinds is None else _kind_bits(kinds)
    limit = UNLIMITED if nearest is None else _nearest_limit(nearest)
    # NaN is unequal to itself, and would bar no recharge.
    if not isinstance(recharge_at, _REAL) or recharge_at != recharge_at:
        raise PolicyError(f"recharge_at is {recharge_at!r}; give a charge from 0 to 1.")
    return Listing(bits, limit, float(recharge_at), NONE, _ALL_TARGETS, bool(stops))


# A policy asks the same at each decision, and checking that takes a twentieth of a small one.
_checked_once = lru_cache(typed=True)(_checked)


def targets_of(targets: ArrayLike, nodes: int, vehicles: int) -> Array:
    """Check the argument `targets`. In each row, nodes rise and none comes twice."""
    wanted = _whole_numbers("targets", targets)
    if wanted.ndim > 2 or (wanted.ndim == 2 and len(wanted) != vehicles):
        raise PolicyError(
            f"targets has the shape {wanted.shape}; give a list of nodes, or a row of them for "
            f"each of the {vehicles} vehicles."
        )
    for node in wanted[(wanted < NONE) | (wanted >= nodes)][:1]:
        raise PolicyError(f"targets has the node {node}; give 0 to {nodes - 1}, or -1 for none.")
    wanted = np.sort(np.atleast_2d(wanted).astype(np.int32, order="C"), axis=1)
    wanted[:, 1:][wanted[:, 1:] == wanted[:, :-1]] = NONE
    return wanted


def requests_of(requests: ArrayLike, count: int) -> Array:
    """Check some rows of `state.requests`, of which there are `count`."""
    rows = _whole_numbers("requests", requests).ravel()
    for row in rows[(rows < 0) | (rows >= count)][:1]:
        raise PolicyError(
            f"{row} is not a row of state.requests, which has {count}. Give a row, not an id."
        )
    return rows.astype(np.int64)


def _whole_numbers(name: str, values: ArrayLike) -> Array:
    try:
        array = np.array(list(values) if isinstance(values, set | frozenset) else values)
    except (TypeError, ValueError) as error:
        raise PolicyError(f"The {name} are no list of whole numbers: {error}") from None
    if array.size and array.dtype.kind not in "iu":
        raise PolicyError(f"The {name} have the type {array.dtype}; give whole numbers.")
    return array if array.size else array.astype(np.int64)


def _kind_bits(kinds: Iterable[int]) -> int:
    bits = 0
    try:
        for kind in kinds:
            bits |= _KIND_BITS[kind]
    except (KeyError, TypeError):
        raise PolicyError(f"kinds is {kinds!r}; give a list such as [Kind.SERVE].") from None
    return bits


def _nearest_limit(nearest: int) -> int:
    if not isinstance(nearest, int | np.integer) or nearest < 1:
        raise PolicyError(f"nearest is {nearest!r}; give a number of vehicles, 1 or more.")
    return min(int(nearest), UNLIMITED)
