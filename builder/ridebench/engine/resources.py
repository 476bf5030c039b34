"""The limited resources that an option uses: its `resource`, and those packed into `others`."""

import numpy as np

from ridebench.common.columns import Array
from ridebench.engine.compiling import compiled, kernel
from ridebench.engine.world import NONE, OTHER_BITS, STOP_BITS, Record
from ridebench.instance.rules import MAX_TRIP_REQUESTS

_MASK = 2**OTHER_BITS - 1


@kernel
def resource_at(option: Record, slot: int) -> int:
    """The resource in a slot, or NONE. Slots are filled from 0."""
    if slot == 0:
        return option.resource
    return (option.others >> OTHER_BITS * (slot - 1) & _MASK) - 1


@compiled
def is_sound(table: Array, capacity: Array, vehicles: int) -> bool:
    """Whether row v is vehicle v's and unlimited, and every vehicle and resource in it exists."""
    for room in capacity:
        if room < 1:
            return False
    for row in range(len(table)):
        option = table[row]
        if row < vehicles and (option.vehicle != row or option.resource != NONE):
            return False
        if not (0 <= option.vehicle < vehicles and NONE <= option.resource < len(capacity)):
            return False
        if option.others:
            for slot in range(1, MAX_TRIP_REQUESTS):
                resource = resource_at(option, slot)
                follows_gap = resource != NONE and resource_at(option, slot - 1) == NONE
                if follows_gap or resource >= len(capacity):
                    return False
    return True


def resources_of(table: Array) -> Array:
    """Every slot of every option, as a matrix."""
    return _with_others(table["resource"], table)


def requests_of(table: Array) -> Array:
    """The same, without the resources that are no requests."""
    return _with_others(table["request"], table)


def _with_others(first: Array, table: Array) -> Array:
    shifts = OTHER_BITS * np.arange(MAX_TRIP_REQUESTS - 1)
    return np.column_stack([first, (table["others"][:, None] >> shifts & _MASK) - 1])


@kernel
def first_slot(order: int) -> int:
    """The rider whose stop comes first in an option's `order`."""
    return (order & 2**STOP_BITS - 1) - 1
