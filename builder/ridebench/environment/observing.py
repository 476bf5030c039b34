"""The numbers that describe one vehicle's choice to an agent."""

import math
from typing import Any, Final

import numpy as np

from ridebench import Options, State
from ridebench.common.columns import Array
from ridebench.environment.actions import ACTIONS
from ridebench.environment.city import City
from ridebench.instance.travel import DAY_S, HOUR_S

# An observation is the moment, the vehicle, and then a block for each action.
_MOMENT, _VEHICLE, _ACTION = 6, 8, 9
_HEAD = _MOMENT + _VEHICLE
OBSERVATION_SIZE: Final = _HEAD + ACTIONS * _ACTION

_DOLLARS = 10
_SPELL_S = 600


class Observer:
    """Describes the choices of one decision, and follows what the earlier ones have changed."""

    def __init__(self, city: City, state: State, options: Options, demand: Array) -> None:
        self._city = city
        self._node = options.node
        self._origin = state.requests.origin
        self._requests = options.requests
        self._head = _describe_vehicles(city, state)
        self._blocks = _describe_options(state, options, demand)
        # A vehicle counts for less the longer it is busy.
        self._presence = _SPELL_S / (_SPELL_S + options.ready_s - state.time_s)
        self._presence *= state.vehicles.until_s[options.vehicle] > state.time_s
        fleet = slice(len(self._head))
        supply = city.count(self._node[fleet], self._presence[fleet])
        self._counts = np.column_stack([supply, city.count(self._origin)])
        self._supply, self._open = self._counts.T

    def lift(self, vehicle: int) -> None:
        """Leave a vehicle out of the supply while it chooses."""
        self._city.add(self._supply, self._node[vehicle], -self._presence[vehicle])

    def settle(self, row: int) -> None:
        """Count a vehicle where its chosen option ends, and that option's requests as taken."""
        self._city.add(self._supply, self._node[row], self._presence[row])
        for request in self._requests[row].tolist():
            if request >= 0:
                self._city.add(self._open, self._origin[request], -1)

    def observe(self, vehicle: int, menu: Array, mask: Array) -> Array:
        """The observation of a vehicle whose actions take the rows in `menu`."""
        rows = menu[mask]
        blocks = self._blocks.take(rows, axis=0)
        blocks[:, -2:] = _squash(self._city.near(self._node[rows], self._counts))
        observation = np.zeros(OBSERVATION_SIZE, np.float32)
        observation[:_HEAD] = self._head[vehicle]
        observation[_HEAD:].reshape(ACTIONS, _ACTION)[mask] = blocks
        return observation


def _describe_vehicles(city: City, state: State) -> Array:
    """For each vehicle, the moment and itself."""
    vehicles, now = state.vehicles, state.time_s
    clock = 2 * math.pi * (city.start_s + now) / DAY_S
    return _matrix(
        len(vehicles),
        now / city.horizon_s,
        _squash((city.horizon_s - now) / HOUR_S),
        math.sin(clock),
        math.cos(clock),
        np.count_nonzero((vehicles.jobs == 0) & (vehicles.until_s > now)) / len(vehicles),
        _squash(len(state.requests) / len(vehicles)),
        city.x[vehicles.node],
        city.y[vehicles.node],
        _squash((vehicles.ready_s - now) / _SPELL_S),
        vehicles.charge,
        _squash(vehicles.jobs),
        _squash(vehicles.parties),
        vehicles.home >= 0,
        (vehicles.home >= 0) * _squash((vehicles.until_s - now) / HOUR_S),
    )


def _describe_options(state: State, options: Options, demand: Array) -> Array:
    """Each option's block, but for the two counts that change from turn to turn."""
    sharers = np.bincount(options.request + 1)
    sharers[0] = 1
    return _matrix(
        len(options),
        1,
        _squash(options.reward / _DOLLARS),
        _squash(options.approach_s / _SPELL_S),
        _squash((options.ready_s - state.time_s) / _SPELL_S),
        options.charge,
        _squash((sharers[options.request + 1] - 1) / 4),
        _squash(demand),
        0,
        0,
    )


def _matrix(rows: int, *columns: Array | float) -> Array:
    matrix = np.empty((rows, len(columns)), np.float32)
    for index, column in enumerate(columns):
        matrix[:, index] = column
    return matrix


def _squash(values: Any) -> Any:
    """Into (-1, 1), keeping the order, so that no task can leave the observation space."""
    return values / (1 + abs(values))
