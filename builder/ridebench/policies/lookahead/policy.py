"""`lookahead`, which values each option by a plan of the coming hours."""

import numpy as np

from ridebench import Briefing, Decision, Kind, Options, Plans, Policy, State, compiled
from ridebench.policies.common import Array, bar_early, is_due
from ridebench.policies.lookahead.coverage import Coverage, Points
from ridebench.policies.lookahead.demand import SeenDemand, rows_at
from ridebench.policies.lookahead.energy import battery_of, charge_values
from ridebench.policies.lookahead.forecast import forecast, regions_of, usual_ride
from ridebench.policies.lookahead.places import at_nodes, near_centres
from ridebench.policies.lookahead.plan import Ways, blank_plan, supply_of, values_of, ways_at
from ridebench.policies.lookahead.sharing import seat_values

# All constants of this package hold for every task. They were chosen on validation episodes.
_STEPS, _FIRST_ROUNDS = 20, 30
# In steps: between two plans, and how early a busy vehicle can be given its next ride.
_REPLAN, _EARLY = 0.75, 0.75
# How far each round moves the supply of late steps. That of near steps is surer, and moves further.
_DAMPING = 0.2
# As shares of a mean ride: by how much a relocation must beat standing, and a second of waiting.
_MARGIN, _PER_S = 0.003, 1e-7
# The requests that a vehicle can be given in one decision, where the rules allow several.
_PASSES = 3


class _Outlook:
    """All that follows from the task alone."""

    def __init__(self, briefing: Briefing) -> None:
        self.briefing = briefing
        self.cover = regions_of(briefing)
        self.forecast = forecast(briefing, self.cover)
        self.mean_worth, self.ride_s = usual_ride(self.forecast)
        self.near = near_centres(briefing, self.cover, self.forecast.step_s)
        self.points = Points(briefing, self.forecast, self.cover, self.near)
        self.battery = battery_of(briefing, self.forecast)
        self.has_range = briefing.fleet["range_s"] + briefing.fleet["range_m"] > 0
        self._may_move = briefing.rules.relocation != "none"
        self._ways: dict[tuple[float, int], Ways] = {}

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
        known = self._outlook.forecast
        self._plan = blank_plan(known, _STEPS, self._outlook.mean_worth)
        self._demand = SeenDemand(briefing, known, self._outlook.cover)
        self._first_step, self._ways = -1.0, self._outlook.ways(0)

    def decide(self, state: State) -> Decision:
        rules, step = state.rules, state.time_s / self._outlook.forecast.step_s
        self._demand.see(state)
        plans = state.plans() if rules.pooling == "any" else state
        targets = self._outlook.cover.centres if rules.relocation == "anywhere" else None
        for passes_left in reversed(range(_PASSES)):
            options = plans.options(targets=targets, stops=rules.max_groups > 1)
            if step - self._first_step >= _REPLAN:
                self._replan(state, options, step)
            scores, coverage = self._scores(state, plans, options)
            rows = options.best(scores).rows
            is_now = ~_can_wait(state, plans, options, rows)
            if not isinstance(plans, Plans) or not passes_left:
                break
            rides = rows[is_now & (options.request[rows] >= 0)]
            if not len(rides) or not _has_losers(options, scores, rows):
                break
            plans.take(rides)
        is_move = (options.kind == Kind.RELOCATE) & (options.resource < 0)
        is_move[options.vehicle[is_move]] = True  # and their vehicles' no-ops
        coverage.spread(rows, scores, is_move)
        return options.take(rows[is_now])

    def _replan(self, state: State, options: Options, step: float) -> None:
        outlook, rounds = self._outlook, _FIRST_ROUNDS if self._first_step < 0 else 1
        supply = rows_at(self._plan.supply[:-1], step - self._first_step, _STEPS)
        requests = self._demand.expect(step, _STEPS)
        left = outlook.briefing.horizon_s / outlook.forecast.step_s - step
        self._plan = plan = self._plan._replace(requests=requests, supply=supply, steps_left=left)
        self._first_step, committed = step, self._committed(state, options)
        damping = _DAMPING + (1 - _DAMPING) / 2.0 ** np.arange(_STEPS + 1)[:, None]
        for _ in range(rounds):
            freed = committed.copy()
            # The plan's values and accepted rides hold only for the ways that they were found on.
            supply_of(self._ways, plan, freed)
            supply += damping * (freed - supply)
            self._ways = outlook.ways(int(step))
            values_of(self._ways, plan)
        self._next_minutes = outlook.points.next_minutes(plan, outlook.forecast.pace[int(step)])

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

    def _scores(
        self, state: State, plans: State | Plans, options: Options
    ) -> tuple[Array, Coverage]:
        rules, step_s = state.rules, self._outlook.forecast.step_s
        next_s = state.time_s + (rules.epoch_s or step_s // 3)
        free_s, shares = np.maximum(options.ready_s, next_s), np.ones(rules.fleet_size)
        if rules.hires:
            shares[rules.vehicles :] = (
                rules.hires.margin * (state.vehicles.until_s > next_s)[rules.vehicles :]
            )
        coverage = Coverage(self._next_minutes, options, (free_s - next_s) / step_s, shares)
        steering = _MARGIN * (options.kind == Kind.RELOCATE) + _PER_S * options.approach_s
        scores = options.reward + coverage.values - self._plan.mean_worth * steering
        scores += self._values(state, options, free_s)
        if rules.max_groups > 1:
            scores += shares[options.vehicle] * self._seat_values(state, plans, options)
        if rules.patience_s:
            approach_s = options.approach_s / np.maximum(_riders(state, options), 1)
            _allow_for_cancelling(scores, options.vehicle, approach_s / rules.patience_s)
        if rules.bookings:
            bar_early(is_due(state), options, scores)
        return scores, coverage

    def _values(self, state: State, options: Options, free_s: Array) -> Array:
        """Of each vehicle, once the option has ended."""
        outlook, hires, vehicle = self._outlook, state.rules.hires, options.vehicle
        values = self._at(options.node, free_s)
        if hires:
            vehicles = state.vehicles
            hired = np.flatnonzero(vehicles.home[vehicle] >= 0)
            home, until_s = vehicles.home[vehicle[hired]], vehicles.until_s[vehicle[hired]]
            at_end = self._at(home, np.maximum(until_s, free_s[hired]))
            values[hired] = hires.margin * np.maximum(values[hired] - at_end, 0)
        if outlook.battery:
            values += outlook.has_range[vehicle] * charge_values(
                outlook.battery, self._demand.volume, options.charge, free_s
            )
        return values

    def _seat_values(self, state: State, plans: State | Plans, options: Options) -> Array:
        known, most = self._outlook.forecast, state.rules.max_groups
        parties = plans.vehicles.parties[options.vehicle] + _riders(state, options)
        clock = float(state.time_s), self._first_step * known.step_s, float(known.step_s)
        places = self._plan.gains, self._outlook.cover.region
        return seat_values(options.stops, parties, most, self._outlook.ride_s, *places, clock)

    def _at(self, node: Array, time_s: Array) -> Array:
        known = self._outlook.forecast
        pace, step = known.pace[int(self._first_step)], time_s / known.step_s - self._first_step
        return at_nodes(self._plan.values, self._outlook.near, pace, node.astype(np.int64), step)


def _riders(state: State, options: Options) -> Array:
    """How many requests each option takes."""
    is_single = state.rules.max_requests == 1
    return options.request >= 0 if is_single else (options.requests >= 0).sum(axis=1)


def _can_wait(state: State, plans: State | Plans, options: Options, rows: Array) -> Array:
    """For each vehicle, whether the next decision could give it its ride just as well.

    That decision knows more, so it may find a better use for the vehicle or a nearer one.
    """
    next_s = state.time_s + state.rules.epoch_s
    can_wait = (options.kind[rows] == Kind.SERVE) & (plans.vehicles.ready_s >= next_s)
    can_wait[can_wait] = state.requests.close_s[options.request[rows[can_wait]]] >= next_s
    return can_wait & (state.rules.epoch_s > 0)


def _has_losers(options: Options, scores: Array, rows: Array) -> bool:
    """Whether a request that was worth taking lost its vehicles to others."""
    wanted = options.request[(scores > scores[options.vehicle]) & (options.request >= 0)]
    return not np.isin(wanted, options.request[rows]).all()


@compiled
def _allow_for_cancelling(scores: Array, vehicle: Array, patiences: Array) -> None:
    """A ride gains over the no-op only if the rider stays for so many times the mean patience."""
    for row in range(len(scores)):
        if patiences[row] > 0:
            no_op = scores[vehicle[row]]
            scores[row] = no_op + np.exp(-patiences[row]) * (scores[row] - no_op)
