"""A decision as a series of turns. The environment and `AgentPolicy` both go through this."""

import operator
from collections.abc import Iterator
from typing import NamedTuple, SupportsIndex

import numpy as np

from ridebench import Decision, Options, PolicyError, State
from ridebench.common.columns import Array
from ridebench.environment.actions import (
    ACTIONS,
    CARRY_ON,
    MASKED,
    fill_actions,
    groups_of,
    ranked_rows,
)
from ridebench.environment.city import City
from ridebench.environment.observing import Observer


class Turn(NamedTuple):
    """One vehicle's choice."""

    vehicle: int
    time_s: int
    observation: Array
    mask: Array
    menu: list[int]
    """The row of the options that each action takes, or MASKED."""


class Turns:
    """Gives a turn to each vehicle that has a choice. Answer each with `take` before the next."""

    def __init__(self, city: City, state: State) -> None:
        self._options = options = state.options()
        self._time_s = state.time_s
        self._draft = options.draft()
        self._available = self._draft.available
        vehicles = len(state.vehicles)
        self._waiting = iter(_turn_order(options, vehicles))
        if len(options) > vehicles:
            demand = city.demand(options.node, options.ready_s)
            self._groups = groups_of(options, state.vehicles.node, city)
            self._ranked = ranked_rows(options, self._groups, demand)
            self._first = [0, *np.bincount(options.vehicle).cumsum().tolist()]
            self._observer = Observer(city, state, options, demand)

    def __iter__(self) -> Iterator[Turn]:
        return self

    def __next__(self) -> Turn:
        for vehicle in self._waiting:
            rows = self._ranked[self._first[vehicle] : self._first[vehicle + 1]]
            rows = rows[self._available[rows]]
            if len(rows) > 1:
                return self._begin(vehicle, rows)
        raise StopIteration

    def take(self, turn: Turn, action: int) -> float:
        """Take an action, or carry on if it is masked. Return the reward."""
        row = turn.menu[action]
        if row == MASKED or action == CARRY_ON:
            row = turn.menu[CARRY_ON]
        else:
            self._draft.take(row)
            self._available = self._draft.available
        self._observer.settle(row)
        return float(self._options.reward[row])

    def decision(self) -> Decision:
        """What has been taken."""
        return self._draft.decision()

    def _begin(self, vehicle: int, rows: Array) -> Turn:
        menu = fill_actions(rows.tolist(), self._groups[rows].tolist())
        entries = np.array(menu)
        mask = entries != MASKED
        self._observer.lift(vehicle)
        observation = self._observer.observe(vehicle, entries, mask)
        return Turn(vehicle, self._time_s, observation, mask, menu)


def as_action(value: SupportsIndex) -> int:
    """The action that an agent gave, which may be a NumPy or PyTorch integer."""
    try:
        action = operator.index(value)
    except TypeError:
        action = None
    if action is None or not 0 <= action < ACTIONS:
        raise PolicyError(f"{value!r} is not an action: give one integer from 0 to {ACTIONS - 1}.")
    return action


def _turn_order(options: Options, vehicles: int) -> list[int]:
    """Those with a choice, soonest pickup first, so that a request meets its nearest vehicle."""
    jobs = slice(vehicles, None)
    soonest = np.where(options.request[jobs] < 0, np.inf, options.approach_s[jobs])
    owners = options.vehicle[jobs]
    return list(dict.fromkeys(owners[np.lexsort((owners, soonest))].tolist()))
