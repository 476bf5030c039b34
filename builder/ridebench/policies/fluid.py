"""Dai et al.'s fluid plan of a mean day, and the policy that follows it.

The paper's program also tells vehicles apart by charge, which takes millions of columns. This one
pools the fleet's batteries, band by band of the charging curve.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ridebench import Briefing, Decision, Kind, LinearProgram, Policy, PolicyError, State, compiled
from ridebench.policies.common import (
    DAY_S,
    Array,
    Columns,
    full_battery,
    mean_km_cost,
    row_count,
    select,
)

_KINDS = (Kind.SERVE, Kind.RELOCATE, Kind.RECHARGE)
_MOST_CELLS = 120_000


class Fluid(Policy):
    """Starts as many jobs of each kind and pair of nodes as the plan has, whatever the state.

    The fullest vehicles drive and the emptiest recharge, as the plan does not tell them apart.
    """

    name = "fluid"

    def reset(self, briefing: Briefing) -> None:
        if need := misfit(briefing):
            raise PolicyError(f"The policy 'fluid' needs {need}. Choose another setting.")
        plan = fluid_plan(briefing)
        charging = plan.recharges[..., None] * np.eye(plan.recharges.shape[1])
        self._means = np.stack([plan.rides, plan.moves, charging], axis=1)
        self._steps = briefing.horizon_s // briefing.rules.epoch_s + 1
        self._quotas: Array | None = None

    def decide(self, state: State) -> Decision:
        options, vehicles = state.options(_KINDS), state.vehicles
        rows = np.arange(len(vehicles), len(options))
        vehicle, kind = options.vehicle[rows], options.kind[rows]
        start = (state.time_s + options.approach_s[rows]) // state.rules.epoch_s
        job = start, kind - Kind.SERVE, vehicles.node[vehicle], options.node[rows]
        group, quotas = self._groups(state, job, vehicles.charge[vehicle])
        charge = np.where(kind == Kind.RECHARGE, 1, -1) * vehicles.charge[vehicle]
        order = np.lexsort((options.request[rows], charge, kind != Kind.RECHARGE, start))
        columns = vehicle[order], options.resource[rows][order], group[order]
        is_taken = _within_quotas(*columns, options.capacity.copy(), quotas)
        return options.take(rows[order[is_taken]])

    def _groups(self, state: State, job: tuple[Array, ...], charge: Array) -> tuple[Array, Array]:
        """Each option's group, and how many jobs of each group may still start."""
        if self._quotas is None:
            means = self._means[np.arange(self._steps) % len(self._means)]
            self._quotas = (means + state.rng.random(means.shape)).astype(np.int64)
        return np.ravel_multi_index(job, self._quotas.shape), self._quotas.reshape(-1)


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


def misfit(briefing: Briefing) -> str | None:
    """What the fluid model needs and the task lacks, if anything."""
    rules, nodes = briefing.rules, row_count(briefing.tables["nodes"])
    if not rules.whole_epochs or rules.pickup != "same_node":
        return "whole_epochs and pickup='same_node'"
    has_spread = rules.fare_base is None and _has_fare_spread(briefing)
    needs = {
        "episodes of whole days, and days of whole epochs": briefing.horizon_s % DAY_S
        or DAY_S % rules.epoch_s,
        "a task without classes or hires": rules.classes or rules.hires,
        "a task without boarding_s": rules.boarding_s,
        "a max_wait_s": rules.max_wait_s is None,
        "a session_s of whole epochs": full_battery(briefing)
        and (not rules.session_s or rules.session_s % rules.epoch_s),
        "fares without spread, as fit.fare_spread=false gives": has_spread,
        "a few regions or zones": briefing.tables["nodes"]["sector"].max() + 1 < nodes
        or nodes**2 * DAY_S // rules.epoch_s > _MOST_CELLS,
    }
    return next((need for need, is_lacking in needs.items() if is_lacking), None)


def _has_fare_spread(briefing: Briefing) -> bool:
    """Whether two requests of one pair and time can have different fitted fares."""
    bands = briefing.tables["fare_spread"]["from_meters"]
    has_flat_fares = bool(briefing.tables["pair_fares"]["flat_share"].any())
    return has_flat_fares or len(bands) > len(np.unique(bands))


class FluidPlan(NamedTuple):
    """The jobs that start at each decision of the day, by [decision, node, destination]."""

    daily_reward: float
    rides: Array
    moves: Array
    recharges: Array
    """By [decision, node]."""


@lru_cache(maxsize=1)
def fluid_plan(briefing: Briefing) -> FluidPlan:
    """Solve the program of a task that the fluid model fits. The last answer is kept."""
    model = _Model(briefing)
    rides, moves = model.add_rides(), model.add_moves()
    recharges = model.add_charging() if full_battery(briefing) else None
    reward, values = model.program.solve_cached()
    charging = np.zeros(moves.shape[:2]) if recharges is None else values[recharges]
    return FluidPlan(reward, values[rides], values[moves], charging)


class _Model:
    def __init__(self, briefing: Briefing) -> None:
        self._briefing, self._rules, self._day = briefing, briefing.rules, _mean_day(briefing)
        self._steps, nodes, _ = self._day.requests.shape
        cells: Array = np.indices(self._day.requests.shape)
        self._step, self._here, self._there = cells[0], cells[1], cells[2]
        self.program = program = LinearProgram()
        self._balance = program.constraints(np.zeros((self._steps, nodes)), 0)
        self._fleet = program.constraints(self._rules.vehicles, self._rules.vehicles)
        self._energy = program.constraints(np.zeros(self._steps), 0)

    def add_rides(self) -> Array:
        rules, program = self._rules, self.program
        rides = self._add_drives(empty=False)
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
        return self._add_drives(empty=True)

    def add_charging(self) -> Array:
        rules, program = self._rules, self.program
        step, node = self._step[..., 0], self._here[..., 0]
        epochs = (rules.session_s or 0) // rules.epoch_s
        plugs = np.nan_to_num(self._briefing.plugs, posinf=rules.vehicles)
        recharges = program.variables(0, plugs[node])
        self._occupy(recharges, step, node, node, epochs)
        in_use = program.constraints(0, plugs[node])
        for held in range(epochs):
            program.add(in_use[(step + held) % self._steps, node], recharges)
        seconds = program.constraints(np.zeros(self._steps), np.inf)
        program.add(seconds[step], recharges, rules.session_s or 0)
        self._add_batteries(seconds)
        return recharges

    def _add_batteries(self, seconds: Array) -> None:
        """Energy is in whole batteries. Each band fills at its own pace, and any may be drawn."""
        rules, program = self._rules, self.program
        tops, full_s = self._briefing.charging_bands.T
        zeros = np.zeros((self._steps, len(tops)))
        stock = program.variables(zeros, rules.vehicles * np.diff(tops, prepend=0) / 100)
        added, drawn = program.variables(zeros - rules.recharge_cost), program.variables(zeros)
        kept = program.constraints(zeros, 0)
        for variables, sign in [(stock, 1), (added, 1), (drawn, -1), (np.roll(stock, -1, 0), -1)]:
            program.add(kept, variables, sign)
        program.add(self._energy[:, None], drawn, -1)
        program.add(seconds[:, None], added, -full_s)

    def _add_drives(self, empty: bool) -> Array:
        rules, ends = self._rules, (self._here, self._there)
        seconds = self._briefing.travel_seconds(*ends, self._step * rules.epoch_s, empty=empty)
        meters = self._briefing.travel_meters(*ends, empty=empty)
        drives = self.program.variables(-mean_km_cost(self._briefing) * meters / 1000)
        epochs = np.maximum(-(-seconds // rules.epoch_s), 1)
        self._occupy(drives, self._step, self._here, self._there, epochs)
        if battery := full_battery(self._briefing):
            used = (seconds if self._briefing.fleet["range_s"].any() else meters) / battery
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


def _mean_day(briefing: Briefing) -> MeanDay:
    """From the fitted models, whose days are all alike."""
    nodes, epoch_s = row_count(briefing.tables["nodes"]), briefing.rules.epoch_s
    node_of = briefing.tables["places"]["node"]
    # Row d holds the seconds after decision d - 1, up to decision d.
    seconds = np.roll(np.arange(DAY_S), epoch_s - 1).reshape(-1, epoch_s)
    requests, fare = np.zeros((2, len(seconds), nodes, nodes))
    for sector, origin in enumerate(node_of):
        arrivals, shares = (
            select(table, (table["origin"] == sector) & (table["start_s"] < DAY_S))
            for table in (briefing.tables["arrivals"], briefing.tables["destinations"])
        )
        rate = _by_second(
            arrivals, arrivals["requests"] / (arrivals["end_s"] - arrivals["start_s"])
        )
        rate /= np.maximum(_by_second(shares, shares["share"]), 1e-12)
        for target in np.unique(shares["destination"]):
            own, destination = select(shares, shares["destination"] == target), int(node_of[target])
            by_second = rate * _by_second(own, own["share"])
            requests[:, origin, destination] = by_second[seconds].sum(axis=1)
            fares = briefing.draw_fares(origin, destination, seconds)
            fare[:, origin, destination] = fares.max(axis=1)
    return MeanDay(requests * _volume(briefing), fare)


def _by_second(periods: Columns, values: Array) -> Array:
    """The sum of the values of the periods that hold each second of the day."""
    starts, ends = (np.bincount(periods[k], values, DAY_S)[:DAY_S] for k in ("start_s", "end_s"))
    return np.maximum(np.cumsum(starts - ends), 0)


def _volume(briefing: Briefing) -> float:
    """The factor from the models' requests to those that could be served."""
    parties, rules = briefing.tables["parties"], briefing.rules
    seats = briefing.fleet["seats"].max()
    fits = parties["passengers"] <= min(seats, rules.max_party or seats)
    share = parties["share"][fits].sum() / parties["share"].sum()
    return briefing.scale * briefing.tables["volumes"]["factor"].mean() * share
