"""The environment's actions and observations."""

import math
import operator
from collections.abc import Iterable
from itertools import accumulate, pairwise
from typing import Any, Final, Self, SupportsIndex

import numpy as np

from ridebench import Briefing, Kind, Options, PolicyError, State
from ridebench.common.columns import Array
from ridebench.instance.travel import DAY_S, HOUR_S

NO_OP: Final = 0
MASKED: Final = -1
# A group of options fills its own run of actions, in order of rank. Each direction is a group.
_IDLE, _SERVE, _POOL, _MULTI, _RECHARGE, _NORTH = range(6)
# An observation is the moment, the vehicle, and then a block for each action.
_MOMENT, _VEHICLE, _ACTION = 6, 8, 9
_HEAD = _MOMENT + _VEHICLE
_DOLLARS = 10
_SPELL_S = 600
_SUPPLY, _OPEN = range(2)
_DIRECTIONS: Final = 8
_NEAR_S = 300
_PERIOD_S = 900
_PERIODS_AHEAD = 2
_GROUP_SIZES = (1, 4, 3, 3, 2, *[1] * _DIRECTIONS)
_FIRST_ACTION, _END_ACTION = zip(*pairwise(accumulate(_GROUP_SIZES, initial=0)), strict=True)
ACTIONS: Final = sum(_GROUP_SIZES)
OBSERVATION_SIZE: Final = _HEAD + ACTIONS * _ACTION


class Sectors:
    """Things are counted by sector, and a sector's count fades with the drive to its middle."""

    def __init__(self, briefing: Briefing) -> None:
        self.horizon_s = briefing.horizon_s
        self.start_s = briefing.start_s
        self.x, self.y = briefing.positions.T
        """East and north of the city's middle, from -1 to 1."""
        self._sector = briefing.nodes["sector"].to_numpy()
        middles = _middles(self._sector, self.x, self.y)
        self._sectors = len(middles)
        self._nearness = _nearness(briefing, middles)
        self._demand = _coming_requests(briefing, self._sectors) @ self._nearness.T

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # nothing in it changes

    def direction(self, origins: Array, targets: Array) -> Array:
        """Points of the compass, clockwise from north."""
        east, north = self.x[targets] - self.x[origins], self.y[targets] - self.y[origins]
        points = np.arctan2(east, north) * (_DIRECTIONS / (2 * np.pi))
        return np.rint(points).astype(np.int64) % _DIRECTIONS

    def demand(self, nodes: Array, from_s: Array) -> Array:
        """The requests expected near each node in the half hour from about then."""
        period = np.minimum((from_s + _PERIOD_S // 2) // _PERIOD_S, len(self._demand) - 1)
        return self._demand[period, nodes]

    def count(self, nodes: Array, weights: Array | None = None) -> Array:
        """Things at these nodes, by sector."""
        return np.bincount(self._sector[nodes], weights, self._sectors).astype(np.float64)

    def add(self, counts: Array, node: int, weight: float) -> None:
        """Add a thing to counts by sector."""
        counts[self._sector[node]] += weight

    def near(self, nodes: Array, counts: Array) -> Array:
        """How much of what is counted by sector is near each node."""
        return self._nearness.take(nodes, axis=0) @ counts

    def nearness(self, nodes: Array, places: Array) -> Array:
        """How much of a thing at each of `places` is near the node beside it."""
        return self._nearness[nodes, self._sector[places]]


def _middles(sector: Array, x: Array, y: Array) -> Array:
    """The node nearest to the centre of each sector."""
    sizes = np.maximum(np.bincount(sector), 1)
    east, north = (axis - (np.bincount(sector, axis) / sizes)[sector] for axis in (x, y))
    order = np.lexsort((np.hypot(east, north), sector))
    return order[np.searchsorted(sector[order], np.arange(len(sizes)))]


def _nearness(briefing: Briefing, middles: Array) -> Array:
    """Nodes by sectors, scaled so that an evenly spread fleet counts 1 near the average node."""
    nodes = np.arange(len(briefing.nodes))
    nearness = np.exp(-briefing.travel_seconds(nodes[:, None], middles, empty=True) / _NEAR_S)
    return nearness / (nearness.mean() * briefing.rules.vehicles)


def _coming_requests(briefing: Briefing, sectors: int) -> Array:
    """Periods by sectors: the mean requests from a period's start on. The last row is zero."""
    start_s, end_s, origin, requests = (
        briefing.models["arrivals"][name].to_numpy()
        for name in ("start_s", "end_s", "origin", "requests")
    )

    def made_by(time_s: int) -> Array:
        passed = np.clip((min(time_s, briefing.horizon_s) - start_s) / (end_s - start_s), 0, 1)
        return np.bincount(origin, briefing.scale * requests * passed, sectors)

    times = range(0, briefing.horizon_s + (_PERIODS_AHEAD + 1) * _PERIOD_S, _PERIOD_S)
    made = np.array([made_by(time_s) for time_s in times])
    return made[_PERIODS_AHEAD:] - made[:-_PERIODS_AHEAD]


def as_action(value: SupportsIndex) -> int:
    """The action that an agent gave, which may be a NumPy or PyTorch integer."""
    try:
        action = operator.index(value)
    except TypeError:
        action = None
    if action is None or not 0 <= action < ACTIONS:
        raise PolicyError(f"{value!r} is not an action: give one integer from 0 to {ACTIONS - 1}.")
    return action


def groups_of(options: Options, nodes: Array, sectors: Sectors) -> Array:
    """The group of each option, of vehicles that are ready at `nodes`."""
    kind = options.kind
    groups = np.where(options.request < 0, _RECHARGE, _SERVE)
    groups[kind == Kind.IDLE] = _IDLE
    groups[kind == Kind.POOL] = _POOL
    groups[kind == Kind.MULTI] = _MULTI
    moves = np.flatnonzero(kind == Kind.RELOCATE)
    origins = nodes[options.vehicle[moves]]
    groups[moves] = _NORTH + sectors.direction(origins, options.node[moves])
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


def fill_menus(options: Options, groups: Array, ranked: Array, vehicles: int) -> Array:
    """`fill_actions` for every vehicle at once, with a row for each."""
    runs = (options.vehicle * len(_GROUP_SIZES) + groups)[ranked]
    order = np.argsort(runs, kind="stable")
    rows, runs = ranked[order], runs[order]
    place = np.arange(len(rows)) - np.searchsorted(runs, runs)
    fits = place < np.take(_GROUP_SIZES, groups[rows])
    rows = rows[fits]
    menus = np.full((vehicles, ACTIONS), MASKED)
    menus[options.vehicle[rows], np.take(_FIRST_ACTION, groups[rows]) + place[fits]] = rows
    return menus


class Observer:
    """Describes the choices of one decision, and follows what the earlier ones have changed."""

    def __init__(self, sectors: Sectors, state: State, options: Options, demand: Array) -> None:
        self._sectors = sectors
        self._node = options.node
        self._origin = state.requests.origin
        self._requests = options.requests
        self._head = _describe_vehicles(sectors, state)
        self._blocks = _describe_options(state, options, demand)
        # A vehicle counts for less the longer it is busy.
        self._presence = _SPELL_S / (_SPELL_S + options.ready_s - state.time_s)
        self._presence *= state.vehicles.until_s[options.vehicle] > state.time_s
        fleet = slice(len(self._head))
        supply = sectors.count(self._node[fleet], self._presence[fleet])
        self._counts = np.column_stack([supply, sectors.count(self._origin)])

    def lift(self, vehicle: int) -> None:
        """Leave a vehicle out of the supply while it chooses."""
        self._sectors.add(self._counts[:, _SUPPLY], self._node[vehicle], -self._presence[vehicle])

    def settle(self, row: int) -> None:
        """Count a vehicle where its chosen option ends, and that option's requests as taken."""
        self._sectors.add(self._counts[:, _SUPPLY], self._node[row], self._presence[row])
        for request in self._requests[row].tolist():
            if request >= 0:
                self._sectors.add(self._counts[:, _OPEN], self._origin[request], -1)

    def observe(self, vehicle: int, menu: Array, mask: Array) -> Array:
        """The observation of a vehicle whose actions take the rows in `menu`."""
        rows = menu[mask]
        blocks = self._blocks.take(rows, axis=0)
        blocks[:, -2:] = _squash(self._sectors.near(self._node[rows], self._counts))
        observation = np.zeros(OBSERVATION_SIZE, np.float32)
        observation[:_HEAD] = self._head[vehicle]
        observation[_HEAD:].reshape(ACTIONS, _ACTION)[mask] = blocks
        return observation

    def observe_all(self, menus: Array, masks: Array) -> Array:
        """What each vehicle would `observe` if it chose first, with a row for each."""
        rows, vehicles = menus[masks], masks.nonzero()[0]
        ends = self._node[rows]
        nodes, which = np.unique(ends, return_inverse=True)
        near = self._sectors.near(nodes, self._counts)[which]
        itself = self._presence[vehicles] * self._sectors.nearness(ends, self._node[vehicles])
        near[:, _SUPPLY] -= itself
        offered = self._blocks.take(rows, axis=0)
        offered[:, -2:] = _squash(near)
        blocks = np.zeros((*masks.shape, _ACTION), np.float32)
        blocks[masks] = offered
        return np.hstack([self._head, blocks.reshape(len(masks), -1)])


def _describe_vehicles(sectors: Sectors, state: State) -> Array:
    """For each vehicle, the moment and itself."""
    vehicles, now = state.vehicles, state.time_s
    clock = 2 * math.pi * (sectors.start_s + now) / DAY_S
    return _matrix(
        len(vehicles),
        now / sectors.horizon_s,
        _squash((sectors.horizon_s - now) / HOUR_S),
        math.sin(clock),
        math.cos(clock),
        np.count_nonzero((vehicles.jobs == 0) & (vehicles.until_s > now)) / len(vehicles),
        _squash(len(state.requests) / len(vehicles)),
        sectors.x[vehicles.node],
        sectors.y[vehicles.node],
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
