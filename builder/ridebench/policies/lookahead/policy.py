"""`lookahead`, which values each option by a plan of the coming hours."""

import numpy as np

from ridebench import Briefing, Decision, Kind, Options, Policy, State, compiled
from ridebench.policies.common import Array, bar_early, full_battery, is_due
from ridebench.policies.lookahead.forecast import Forecast, forecast, regions_of
from ridebench.policies.lookahead.plan import Plan, Ways, between, supply_of, values_of, ways_at

# All of these hold for every task. They were chosen on validation episodes.
_STEPS, _NEAR_CENTRES, _FIRST_ROUNDS = 16, 6, 30
# In steps: between two plans, and how early a busy vehicle can be given its next ride.
_REPLAN, _EARLY = 0.75, 0.75
# How far each round moves the supply, and the weight of the forecast against the day so far.
_DAMPING, _PRIOR_REQUESTS = 0.2, 100
# As shares of a mean ride: by how much a relocation must beat standing, and a second of waiting.
_MARGIN, _PER_S = 0.002, 1e-7
# Charge is worth this many times its usual price when the battery is empty, and this when full.
_SCARCE, _AMPLE = 1.5, 0.5
# Below so many rides' energy, a vehicle is as good as out of service.
_RESERVE_RIDES = 3


class EnergyValue:
    """The money and the working time that it would take to put the charge back."""

    def __init__(self, briefing: Briefing, forecast: Forecast) -> None:
        rules, self._horizon_s = briefing.rules, briefing.horizon_s
        rides = forecast.requests.sum(axis=0)[:, None] * forecast.shares.mean(axis=0)
        worth, ride_s = (
            np.average(m, weights=rides + 1e-12) for m in (forecast.worth, forecast.ride_s)
        )
        self.mean_worth = max(float(worth), 0.01)
        rides_per_s = min(
            rides.sum() / rules.vehicles / briefing.horizon_s, 1 / (ride_s + forecast.reach_s / 2)
        )
        arcs, fleet = briefing.tables["arcs"], briefing.fleet
        per_s = 1 if fleet["range_s"].any() else arcs["meters"].sum() / arcs["seconds"].sum()
        self._per_ride = (
            (ride_s + forecast.reach_s / 2) * per_s / (full_battery(briefing) or np.inf)
        )
        self._used_per_s = 2 * rides_per_s * self._per_ride
        is_job = rules.charging != "parked" and not rules.session_s
        away_s = is_job * (
            rules.recharge_setup_s + forecast.reach_s / 2 * (rules.charging == "stations")
        )
        self._price = rules.recharge_cost + worth * rides_per_s * (
            briefing.charging_bands[:, 1].min() + away_s
        )
        self._has_range = fleet["range_s"] + fleet["range_m"] > 0
        self._is_limited = self._has_range.any()

    def of(self, options: Options, ready_s: Array) -> Array | float:
        """Charge beyond what the rest of the episode can use is worth nothing."""
        if not self._is_limited:
            return 0.0
        reserve = min(_RESERVE_RIDES * self._per_ride, 0.3)
        usable = np.minimum(
            options.charge, self._used_per_s * np.maximum(self._horizon_s - ready_s, 0) + reserve
        )
        value = self._price * usable * (_SCARCE - (_SCARCE - _AMPLE) / 2 * usable)
        value -= self.mean_worth * np.maximum(1 - usable / reserve, 0) ** 2
        return value * self._has_range[options.vehicle]


class _Outlook:
    """All that follows from the task alone."""

    def __init__(self, briefing: Briefing) -> None:
        self.briefing = briefing
        self.cover = regions_of(briefing)
        self.forecast = forecast(briefing, self.cover)
        self.energy = EnergyValue(briefing, self.forecast)
        self._expected = np.concatenate([[0], self.forecast.requests.sum(axis=1).cumsum()])
        nodes = np.arange(len(self.cover.region))
        seconds = briefing.base_seconds(nodes[:, None], self.cover.centres, empty=True)
        near = _NEAR_CENTRES if len(self.cover.centres) < len(seconds) else 1
        self.centres = np.argsort(seconds, axis=1, kind="stable")[:, :near].copy()
        self.lags = np.take_along_axis(seconds, self.centres, 1) / self.forecast.step_s
        self._may_move = briefing.rules.relocation != "none"
        self._ways: dict[tuple[float, int], Ways] = {}

    def made_by(self, step: float) -> float:
        """The requests that the models expect to be made by then, with the bookings."""
        steps, bookings = np.arange(len(self._expected)), self.briefing.rules.bookings
        share, lead_s = (bookings.share, bookings.lead_s) if bookings else (0, 0)
        now, ahead = np.interp([step, step + lead_s / self.forecast.step_s], steps, self._expected)
        return float(now + share * (ahead - now))

    def ways(self, step: int) -> Ways:
        key = self.forecast.pace[step], self.forecast.period[step]
        if key not in self._ways:
            self._ways[key] = ways_at(self.forecast, step, self._may_move)
        return self._ways[key]


class Lookahead(Policy):
    """Maximises the reward plus the vehicles' values in a rolling plan over expected demand."""

    name = "lookahead"
    _outlook: _Outlook

    def reset(self, briefing: Briefing) -> None:
        if not hasattr(self, "_outlook") or self._outlook.briefing != briefing:
            self._outlook = _Outlook(briefing)
        known, regions = self._outlook.forecast, len(self._outlook.cover.centres)
        requests, supply, values, gains, hazards = np.zeros((5, _STEPS + 1, regions))
        self._plan = Plan(
            requests,
            supply,
            values,
            gains,
            hazards,
            accepted=np.zeros((_STEPS + 1, regions**2)),
            approach=known.reach_s / 2 / known.step_s,
            mean_worth=self._outlook.energy.mean_worth,
        )
        self._first_step, self._seen = -1.0, 0

    def decide(self, state: State) -> Decision:
        targets = self._outlook.cover.centres if state.rules.relocation == "anywhere" else None
        options, step = state.options(targets=targets), state.time_s / self._outlook.forecast.step_s
        self._seen = max(self._seen, int(state.requests.id.max(initial=-1)) + 1)
        if step - self._first_step >= _REPLAN:
            self._replan(state, options, step)
        is_move, nodes = options.kind == Kind.RELOCATE, len(self._outlook.centres)
        steering = _MARGIN * is_move + _PER_S * options.approach_s
        values = self._values(state, options)
        values[_second_moves(is_move, options.vehicle, state.vehicles.node, nodes)] = -np.inf
        if state.rules.bookings:
            bar_early(is_due(state), options, values)
        return options.best(options.reward + values - self._plan.mean_worth * steering)

    def _replan(self, state: State, options: Options, step: float) -> None:
        outlook, rounds = self._outlook, _FIRST_ROUNDS if self._first_step < 0 else 1
        volume = (self._seen + _PRIOR_REQUESTS) / (outlook.made_by(step) + _PRIOR_REQUESTS)
        supply = _rows_at(self._plan.supply[:-1], step - self._first_step)
        requests = volume * _rows_at(outlook.forecast.requests, step)
        self._plan = plan = self._plan._replace(requests=requests, supply=supply)
        self._first_step, ways = step, outlook.ways(int(step))
        committed = self._committed(state, options)
        for _ in range(rounds):
            freed = committed.copy()
            supply_of(ways, plan, freed)
            supply += _DAMPING * (freed - supply)
            supply[0] = freed[0]
            values_of(ways, plan)

    def _committed(self, state: State, options: Options) -> Array:
        """The vehicles by the step and the region in which they become free."""
        fleet, counts = slice(len(state.vehicles)), np.zeros_like(self._plan.supply)
        ahead = (options.ready_s[fleet] - state.time_s) / self._outlook.forecast.step_s - _EARLY
        cell = (
            np.clip(np.rint(ahead), 0, _STEPS).astype(int),
            self._outlook.cover.region[options.node[fleet]],
        )
        np.add.at(counts, cell, state.vehicles.until_s > state.time_s)
        return counts

    def _values(self, state: State, options: Options) -> Array:
        rules, step_s = state.rules, self._outlook.forecast.step_s
        free_s = np.maximum(options.ready_s, state.time_s + (rules.epoch_s or step_s // 3))
        values = self._at(options.node, free_s)
        owned = values + self._outlook.energy.of(options, free_s)
        if not rules.hires:
            return owned
        home, until_s = (
            state.vehicles.home[options.vehicle],
            state.vehicles.until_s[options.vehicle],
        )
        at_end = self._at(np.maximum(home, 0), np.maximum(until_s, free_s))
        return np.where(home < 0, owned, rules.hires.margin * np.maximum(values - at_end, 0))

    def _at(self, node: Array, time_s: Array) -> Array:
        outlook, known = self._outlook, self._outlook.forecast
        places = outlook.centres, outlook.lags, known.pace[int(self._first_step)]
        return _at_nodes(
            self._plan.values,
            *places,
            node.astype(np.int64),
            time_s / known.step_s - self._first_step,
        )


def _rows_at(table: Array, first: float) -> Array:
    """A plan's steps from a row on, interpolated. The last row stands for all later ones."""
    rows = np.minimum(np.arange(_STEPS + 1) + first, len(table) - 1)
    early, late = rows.astype(int), np.ceil(rows).astype(int)
    return table[early] + (rows - early)[:, None] * (table[late] - table[early])


@compiled
def _second_moves(is_move: Array, vehicle: Array, node: Array, nodes: int) -> Array:
    """Those of the second free vehicle at each node. Equal ones would otherwise never part."""
    movers, rank = np.zeros(nodes, np.int64), np.zeros(len(node), np.int64)
    is_second = np.zeros(len(is_move), np.bool_)
    for row in range(len(is_move)):
        own = vehicle[row]
        if is_move[row] and rank[own] == 0:
            movers[node[own]] += 1
            rank[own] = movers[node[own]]
        is_second[row] = is_move[row] and rank[own] == 2
    return is_second


@compiled
def _at_nodes(
    values: Array, centres: Array, lags: Array, pace: float, node: Array, step: Array
) -> Array:
    """A node is worth what the best of its near centres is, once a vehicle could be there."""
    found = np.zeros(len(node))
    for row in range(len(node)):
        for near in range(centres.shape[1]):
            ahead = step[row] + lags[node[row], near] * pace
            found[row] = max(found[row], between(values, ahead, centres[node[row], near]))
    return found
