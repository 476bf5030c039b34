"""The numbered actions, and which of a vehicle's options each stands for."""

from collections.abc import Iterable
from itertools import accumulate, pairwise
from typing import Final

import numpy as np

from ridebench import Kind, Options
from ridebench.common.columns import Array
from ridebench.environment.city import DIRECTIONS, City

CARRY_ON: Final = 0
MASKED: Final = -1

# A group of options fills its own run of actions, in order of rank. Each direction is a group.
_IDLE, _SERVE, _POOL, _MULTI, _RECHARGE, _NORTH = range(6)
_GROUP_SIZES = (1, 4, 3, 3, 2, *[1] * DIRECTIONS)
_FIRST_ACTION, _END_ACTION = zip(*pairwise(accumulate(_GROUP_SIZES, initial=0)), strict=True)

ACTIONS: Final = sum(_GROUP_SIZES)


def groups_of(options: Options, nodes: Array, city: City) -> Array:
    """The group of each option, of vehicles that are ready at `nodes`."""
    kind = options.kind
    groups = np.where(options.request < 0, _RECHARGE, _SERVE)
    groups[kind == Kind.IDLE] = _IDLE
    groups[kind == Kind.POOL] = _POOL
    groups[kind == Kind.MULTI] = _MULTI
    moves = np.flatnonzero(kind == Kind.RELOCATE)
    origins = nodes[options.vehicle[moves]]
    groups[moves] = _NORTH + city.direction(origins, options.node[moves])
    return groups


def ranked_rows(options: Options, groups: Array, demand: Array) -> Array:
    """The rows by vehicle and, within each of its groups, by rank."""
    rank = np.where(groups == _MULTI, -options.reward, options.approach_s)
    rank = np.where(groups >= _NORTH, -demand, rank)
    return np.lexsort((options.ready_s, rank, options.vehicle))


def fill_actions(rows: Iterable[int], groups: Iterable[int]) -> list[int]:
    """For each action, the row that it takes, or MASKED. Rows past a full group are left out."""
    menu = [MASKED] * ACTIONS
    free = list(_FIRST_ACTION)
    for row, group in zip(rows, groups, strict=True):
        if free[group] < _END_ACTION[group]:
            menu[free[group]] = row
            free[group] += 1
    return menu
