"""Dai et al.'s fluid plan of a mean day, and the policy that follows it.

The paper's program also tells vehicles apart by charge, which takes millions of columns. This one
pools the fleet's batteries, band by band of the charging curve.
"""

from typing import NamedTuple

import numpy as np

from ridebench import Briefing, Decision, Kind, Policy, PolicyError, State
from ridebench.common.columns import Array, Columns, row_count, select
from ridebench.common.lp import LinearProgram
from ridebench.engine.compiling import compiled
from ridebench.instance.episode import formula_fares
from ridebench.instance.facilities import charging_bands, plugs_by_node
from ridebench.instance.sampling import FareModel
from ridebench.instance.streams import Stream
from ridebench.instance.travel import DAY_S

_KINDS = (Kind.SERVE, Kind.RELOCATE, Kind.RECHARGE)
_MOST_CELLS = 120_000


class Fluid(Policy):
    """Starts as many jobs of each kind and pair of nodes as the plan has, whatever the state.

    The fullest vehicles drive and the emptiest recharge, as the plan does not tell them apart.
    """

    name = "fluid"

    def reset(self, briefing: Briefing) -> None:
        task = briefing
        if need := misfit(task):
            raise PolicyError(f"The policy 'fluid' needs {need}. Choose another setting.")
        plan = fluid_plan(task)
        charging = plan.recharges[..., None] * np.eye(plan.recharges.shape[1])
        self._means = np.stack([plan.rides, plan.moves, charging], axis=1)
        self._steps = briefing.horizon_s // briefing.rules.epoch_s + 1
        self._quotas: Array | None = None

    def decide(self, state: State) -> Decision:
        if self._quotas is None:
            means = self._means[np.arange(self._steps) % len(self._means)]
            self._quotas = (means + state.rng.random(means.shape)).astype(np.int64)
        options, vehicles = state.options(_KINDS), state.vehicles
        rows = np.arange(len(vehicles), len(options))
        vehicle, kind = options.vehicle[rows], options.kind[rows]
        start = (state.time_s + options.approach_s[rows]) // state.rules.epoch_s
        job = start, kind - Kind.SERVE, vehicles.node[vehicle], options.node[rows]
        group = np.ravel_multi_index(job, self._quotas.shape)
        charge = np.where(kind == Kind.RECHARGE, 1, -1) * vehicles.charge[vehicle]
        order = np.lexsort((options.request[rows], charge, kind != Kind.RECHARGE, start))
        columns = vehicle[order], options.resource[rows][order], group[order]
        is_taken = _within_quotas(*columns, options.capacity.copy(), self._quotas.reshape(-1))
        return options.take(rows[order[is_taken]])


@compiled
def _within_quotas(
    vehicle: Array, resource: Array, group: Array, capacity: Array, quotas: Array
) -> Array:
    """Take options in turn, while their vehicles, resources and groups' quotas last."""
    is_taken = np.zeros(len(vehicle), np.bool_)
    is_busy = np.zeros(vehicle.max() + 1 if len(vehicle) else 0, np.bool_)
    for row in range(len(vehicle)):
        is_limited = resource[row] >= 0
        if is_busy[vehicle[row]] or not quotas[group[row]]:
            continue
        if not is_limited or capacity[resource[row]]:
            is_taken[row] = is_busy[vehicle[row]] = True
            quotas[group[row]] -= 1
            if is_limited:
                capacity[resource[row]] -= 1
    return is_taken


class FluidPlan(NamedTuple):
    """The jobs that start at each decision of the day, by [decision, node, destination]."""

    daily_reward: float
    rides: Array
    moves: Array
    recharges: Array
    """By [decision, node]."""


_last: dict[object, FluidPlan] = {}


def fluid_plan(task: Briefing) -> FluidPlan:
    """Solve the program of a task that the fluid model fits. The last answer is kept."""
    key = task._key
    if key not in _last:
        _last.clear()
        _last[key] = _solve(task)
    return _last[key]


def _solve(task: Briefing) -> FluidPlan:
    model = _Model(task)
    rides, moves = model.add_rides(), model.add_moves()
    recharges = model.add_charging() if task.rules._range else None
    reward, values = model.program.solve_cached()
    charging = np.zeros(moves.shape[:2]) if recharges is None else values[recharges]
    return FluidPlan(reward, values[rides], values[moves], charging)


class _Model:
    def __init__(self, task: Briefing) -> None:
        self._task, self._rules, self._day = task, task.rules, _mean_day(task)
        self._steps, nodes, _ = self._day.requests.shape
        cells: Array = np.indices(self._day.requests.shape)
        self._step, self._here, self._there = cells[0], cells[1], cells[2]
        self.program = program = LinearProgram()
        self._balance = program.constraints(np.zeros((self._steps, nodes)), 0)
        self._fleet = program.constraints(self._rules.vehicles, self._rules.vehicles)
        self._energy = program.constraints(np.zeros(self._steps), 0)

    def add_rides(self) -> Array:
        rules, program, travel = self._rules, self.program, self._task._travel
        ends = self._here, self._there
        rides = self._add_drives(travel.ride_base(*ends), travel.ride_meters(*ends))
        answer = rules.response_s // rules.epoch_s if rules.wait_from == "decision" else 0
        longest = answer + (rules.max_wait_s or 0) // rules.epoch_s
        waits = np.arange(longest + 1).reshape(-1, 1, 1, 1)
        served = program.variables(self._day.fare + 0 * waits)
        program.add(program.constraints(0, self._day.requests), served)
        riders = program.constraints(0 * rides, 0)
        program.add(riders, rides, -1)
        program.add(riders[(self._step + waits) % self._steps, self._here, self._there], served)
        return rides

    def add_moves(self) -> Array:
        """A move to the same node is a wait for the next decision."""
        paths, ends = self._task._travel.paths, (self._here, self._there)
        return self._add_drives(paths.seconds[ends], paths.meters[ends])

    def add_charging(self) -> Array:
        rules, program = self._rules, self.program
        step, node = self._step[..., 0], self._here[..., 0]
        epochs = (rules.session_s or 0) // rules.epoch_s
        plugs = self._plugs()
        recharges = program.variables(0, plugs[node])
        self._occupy(recharges, step, node, node, epochs)
        in_use = program.constraints(0, plugs[node])
        for held in range(epochs):
            program.add(in_use[(step + held) % self._steps, node], recharges)
        seconds = program.constraints(np.zeros(self._steps), np.inf)
        program.add(seconds[step], recharges, rules.session_s or 0)
        self._add_batteries(seconds)
        return recharges

    def _plugs(self) -> Array:
        rules, stations = self._rules, self._task._tables["stations"]
        plugs = plugs_by_node(rules, stations, self._task._travel.paths.nodes)
        if rules.plugs is None:
            return rules.vehicles * ((plugs > 0) | (rules.charging == "anywhere"))
        return plugs

    def _add_batteries(self, seconds: Array) -> None:
        """Energy is in whole batteries. Each band fills at its own pace, and any may be drawn."""
        rules, program = self._rules, self.program
        tops, full_s = charging_bands(rules).T
        zeros = np.zeros((self._steps, len(tops)))
        stock = program.variables(zeros, rules.vehicles * np.diff(tops, prepend=0) / 100)
        added, drawn = program.variables(zeros - rules.recharge_cost), program.variables(zeros)
        kept = program.constraints(zeros, 0)
        for variables, sign in [(stock, 1), (added, 1), (drawn, -1), (np.roll(stock, -1, 0), -1)]:
            program.add(kept, variables, sign)
        program.add(self._energy[:, None], drawn, -1)
        program.add(seconds[:, None], added, -full_s)

    def _add_drives(self, base_s: Array, meters: Array) -> Array:
        rules = self._rules
        seconds = self._task._travel.driven(base_s, self._step * rules.epoch_s)
        drives = self.program.variables(-rules.km_cost * meters / 1000)
        epochs = np.maximum(-(-seconds // rules.epoch_s), 1)
        self._occupy(drives, self._step, self._here, self._there, epochs)
        if rules._range:
            used = (seconds if rules.range_s else meters) / rules._range
            self.program.add(self._energy[self._step], drives, used)
        return drives

    def _occupy(
        self, jobs: Array, step: Array, here: Array, there: Array, epochs: Array | int
    ) -> None:
        """Each job takes a vehicle for so many epochs. Those that cross midnight are the fleet."""
        days, end = np.divmod(step + epochs, self._steps)
        self.program.add(self._balance[step, here], jobs, -1)
        self.program.add(self._balance[end, there], jobs)
        self.program.add(self._fleet, jobs, days)


class MeanDay(NamedTuple):
    """Arrays by [the first decision that sees a request, origin, destination]."""

    requests: Array
    fare: Array
    """The highest, as a fare may change within the epoch."""


def misfit(task: Briefing) -> str | None:
    """What the fluid model needs and the task lacks, if anything."""
    rules, nodes = task.rules, row_count(task._tables["nodes"])
    if not rules._on_lattice:
        return "whole_epochs and pickup='same_node'"
    has_spread = rules.fare_base is None and FareModel(task._tables, task._travel).has_spread
    needs = {
        "episodes of whole days, and days of whole epochs": task.horizon_s % DAY_S
        or DAY_S % rules.epoch_s,
        "a task without classes or hires": rules.classes or rules.hires,
        "a max_wait_s": rules.max_wait_s is None,
        "a session_s of whole epochs": rules._range
        and (not rules.session_s or rules.session_s % rules.epoch_s),
        "fares without spread, as fit.fare_spread=false gives": has_spread,
        "a few regions or zones": task._tables["nodes"]["sector"].max() + 1 < nodes
        or nodes**2 * DAY_S // rules.epoch_s > _MOST_CELLS,
    }
    return next((need for need, is_lacking in needs.items() if is_lacking), None)


def _mean_day(task: Briefing) -> MeanDay:
    """From the fitted models, whose days are all alike."""
    nodes, epoch_s = row_count(task._tables["nodes"]), task.rules.epoch_s
    node_of = task._tables["places"]["node"]
    # Row d holds the seconds after decision d - 1, up to decision d.
    seconds = np.roll(np.arange(DAY_S), epoch_s - 1).reshape(-1, epoch_s)
    requests, fare = np.zeros((2, len(seconds), nodes, nodes))
    for sector, origin in enumerate(node_of):
        arrivals, shares = (
            select(table, (table["origin"] == sector) & (table["start_s"] < DAY_S))
            for table in (task._tables["arrivals"], task._tables["destinations"])
        )
        rate = _by_second(
            arrivals, arrivals["requests"] / (arrivals["end_s"] - arrivals["start_s"])
        )
        rate /= np.maximum(_by_second(shares, shares["share"]), 1e-12)
        for target in np.unique(shares["destination"]):
            own, destination = select(shares, shares["destination"] == target), int(node_of[target])
            by_second = rate * _by_second(own, own["share"])
            requests[:, origin, destination] = by_second[seconds].sum(axis=1)
            fare[:, origin, destination] = _highest_fares(task, origin, destination, seconds)
    return MeanDay(requests * _volume(task), fare)


def _by_second(periods: Columns, values: Array) -> Array:
    """The sum of the values of the periods that hold each second of the day."""
    starts, ends = (np.bincount(periods[k], values, DAY_S)[:DAY_S] for k in ("start_s", "end_s"))
    return np.maximum(np.cumsum(starts - ends), 0)


def _highest_fares(task: Briefing, origin: int, destination: int, seconds: Array) -> Array:
    rules, travel = task.rules, task._travel
    ends = np.full(len(seconds), origin), np.full(len(seconds), destination)
    if rules.fare_base is not None and rules.fare_per_km is not None:
        return formula_fares(rules.fare_base, rules.fare_per_km, travel.ride_meters(*ends))
    slowest = travel.driven(travel.ride_base(*ends)[:, None], seconds).argmax(axis=1)
    made_s = seconds[np.arange(len(seconds)), slowest]
    return FareModel(task._tables, travel).draw(Stream("no spread"), *ends, made_s)


def _volume(task: Briefing) -> float:
    """The factor from the models' requests to those that could be served."""
    parties, rules = task._tables["parties"], task.rules
    fits = parties["passengers"] <= min(rules.seats, rules.max_party or rules.seats)
    share = parties["share"][fits].sum() / parties["share"].sum()
    return task.scale * task._tables["volumes"]["factor"].mean() * share
