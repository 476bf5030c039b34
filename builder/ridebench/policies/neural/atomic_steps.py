"""Kernels for Atomic-PPO's steps of one vehicle at a time."""

from typing import NamedTuple

import numpy as np

from ridebench.common.columns import Array
from ridebench.engine.compiling import entry_kernel, kernel


class Offers(NamedTuple):
    """A decision's options."""

    vehicle: Array
    action: Array
    rank: Array
    """Of a vehicle's options with one action, that with the lowest stands for it."""
    resource: Array
    capacity: Array


@entry_kernel
def assign_in_turn(
    offers: Offers, order: Array, status: Array, region: Array, outputs: Array, chances: Array
) -> tuple[Array, Array, Array]:
    """Draw an action for each vehicle in `order`, given those that the others took before it.

    `outputs` has for each status the actions' logits, and then their slopes in `taken`.
    Return each vehicle's row and action, and for each turn `taken`, or -1 for what it cannot do.
    """
    actions, vehicles = outputs.shape[1] // 2, len(status)
    first, following = np.full(vehicles, -1), np.empty(len(offers.vehicle), np.int64)
    for row in range(len(following) - 1, -1, -1):
        following[row], first[offers.vehicle[row]] = first[offers.vehicle[row]], row
    rows, chosen = np.arange(vehicles), np.zeros(len(order), np.int64)
    taken = np.full((len(order), actions), -1, np.float32)
    counts = np.zeros((region.max() + 1, actions))
    menu, weights = np.empty(actions, np.int64), np.empty(actions)
    for turn in range(len(order)):
        own = order[turn]
        _fill_menu(offers, first[own], following, menu)
        weights[:] = -np.inf
        for action in range(actions):
            if menu[action] >= 0:
                taken[turn, action] = count = np.log1p(counts[region[own], action])
                output = outputs[status[own]]
                weights[action] = output[action] + output[actions + action] * count
        chosen[turn] = action = _draw(weights, chances[turn])
        rows[own] = menu[action]
        counts[region[own], action] += 1
        if offers.resource[rows[own]] >= 0:
            offers.capacity[offers.resource[rows[own]]] -= 1
    return rows, chosen, taken


@kernel
def _fill_menu(offers: Offers, row: int, following: Array, menu: Array) -> None:
    action, rank, resource, capacity = offers.action, offers.rank, offers.resource, offers.capacity
    menu[:] = -1
    while row >= 0:
        is_left = resource[row] < 0 or capacity[resource[row]] > 0
        if is_left and (menu[action[row]] < 0 or rank[row] < rank[menu[action[row]]]):
            menu[action[row]] = row
        row = following[row]


@kernel
def _draw(logits: Array, chance: float) -> int:
    highest, total = logits.max(), 0.0
    for action in range(len(logits)):
        total += np.exp(logits[action] - highest)
        logits[action] = total
    return int(np.searchsorted(logits, chance * total, side="right"))


@entry_kernel
def advantages(
    vehicle: Array, epoch: Array, reward: Array, value: Array, gain: float, trace: float
) -> Array:
    """Each turn's reward above the mean `gain` of an epoch, until the vehicle's next, and so on.

    A vehicle's last turn has none, which is NaN.
    """
    found, later = np.full(len(vehicle), np.nan), np.full(vehicle.max() + 1, -1)
    for turn in range(len(vehicle) - 1, -1, -1):
        after, later[vehicle[turn]] = later[vehicle[turn]], turn
        if after >= 0:
            found[turn] = reward[turn] - gain * (epoch[after] - epoch[turn])
            found[turn] += value[after] - value[turn]
            found[turn] += 0.0 if np.isnan(found[after]) else trace * found[after]
    return found
