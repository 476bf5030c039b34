"""The best day that a fluid fleet can repeat for ever. docs/bounds.md says why that is a bound.

The paper's program also tells vehicles apart by charge, which takes millions of columns. This one
pools the fleet's batteries, band by band of the charging curve.
"""

from typing import NamedTuple

import numpy as np

from ridebench.common.columns import Array
from ridebench.common.linear_program import LinearProgram
from ridebench.engine.briefing import PublicTask
from ridebench.instance.stations import charging_bands, plugs_by_node
from ridebench.policies.fluid.mean_day import mean_day


class FluidPlan(NamedTuple):
    """The jobs that start at each decision of the day, by [decision, node, destination]."""

    daily_reward: float
    rides: Array
    moves: Array
    recharges: Array
    """By [decision, node]."""


_last: dict[object, FluidPlan] = {}


def fluid_plan(task: PublicTask) -> FluidPlan:
    """Solve the program of a task that the fluid model fits. The last answer is kept."""
    key = task.key
    if key not in _last:
        _last.clear()
        _last[key] = _solve(task)
    return _last[key]


def _solve(task: PublicTask) -> FluidPlan:
    model = _Model(task)
    rides, moves = model.add_rides(), model.add_moves()
    recharges = model.add_charging() if task.rules._range else None
    reward, values = model.program.solve_once()
    charging = np.zeros(moves.shape[:2]) if recharges is None else values[recharges]
    return FluidPlan(reward, values[rides], values[moves], charging)


class _Model:
    def __init__(self, task: PublicTask) -> None:
        self._task, self._rules, self._day = task, task.rules, mean_day(task)
        self._steps, nodes, _ = self._day.requests.shape
        cells: Array = np.indices(self._day.requests.shape)
        self._step, self._here, self._there = cells[0], cells[1], cells[2]
        self.program = program = LinearProgram()
        self._balance = program.constraints(np.zeros((self._steps, nodes)), 0)
        self._fleet = program.constraints(self._rules.vehicles, self._rules.vehicles)
        self._energy = program.constraints(np.zeros(self._steps), 0)

    def add_rides(self) -> Array:
        rules, program, travel = self._rules, self.program, self._task.travel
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
        paths, ends = self._task.travel.paths, (self._here, self._there)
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
        rules, stations = self._rules, self._task.tables["stations"]
        plugs = plugs_by_node(rules, stations, self._task.travel.paths.nodes)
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
        seconds = self._task.travel.driven(base_s, self._step * rules.epoch_s)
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
