"""The fluid policy: the fluid plan, rounded at random."""

import numpy as np

from ridebench import Briefing, Decision, Kind, Policy, PolicyError, State
from ridebench.common.columns import Array
from ridebench.engine.compiling import entry_kernel
from ridebench.policies.fluid.mean_day import misfit
from ridebench.policies.fluid.plan import fluid_plan

_KINDS = (Kind.SERVE, Kind.RELOCATE, Kind.RECHARGE)


class Fluid(Policy):
    """Starts as many jobs of each kind and pair of nodes as the plan has, whatever the state.

    The fullest vehicles drive and the emptiest recharge, as the plan does not tell them apart.
    """

    name = "fluid"

    def reset(self, briefing: Briefing) -> None:
        task = briefing._public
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


@entry_kernel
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
