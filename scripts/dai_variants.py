"""What only the experiments on Dai et al. use: balanced demand, and a fluid policy by charge."""

from functools import lru_cache

import numpy as np

import ridebench
from ridebench.instance.sampling import with_test_episodes
from ridebench.instance.storage import write_instance
from ridebench.policies.fluid import Fluid, fluid_plan
from ridebench.recipes.variant import variant_of

PERIOD_S = 900
PERCENTS = 100
_SETTLING_DAYS = 6
# More decisions than any job is booked ahead.
_AHEAD = 8


def rates_of(instance):
    """The mean requests by [period, origin, destination], on a network whose nodes are sectors."""
    arrivals, shares = instance._tables["arrivals"], instance._tables["destinations"]
    nodes, starts = len(instance.nodes), np.unique(shares["start_s"])
    leaving = np.zeros((arrivals["end_s"].max() // PERIOD_S, nodes, 1))
    leaving[arrivals["start_s"] // PERIOD_S, arrivals["origin"], 0] = arrivals["requests"]
    split = np.zeros((len(starts), nodes, nodes))
    rows = np.searchsorted(starts, shares["start_s"]), shares["origin"], shares["destination"]
    split[rows] = shares["share"]
    split /= split.sum(2, keepdims=True)
    return leaving * split[np.searchsorted(starts, np.arange(len(leaving)) * PERIOD_S, "right") - 1]


def balanced_daily(rates):
    """Each pair has as many trips each way in a day. Each way keeps its own rush hours."""
    daily = rates.sum(0)
    return rates * (daily + daily.T) / (2 * daily)


def most_served_unmoved(rates):
    """The long-run share of steady requests that any fleet serves if it moves only with riders.

    It takes them as they come, so its pickups are the stationary distribution of their trips.
    """
    trips = rates.sum(0)
    leaving = trips.sum(1)
    pickups = np.linalg.matrix_power(trips / leaving[:, None], 1024)[0]
    return (leaving / pickups).min() / leaving.sum()


def with_rates(instance, rates, out, episodes):
    """The instance with other rates, whose periods make up an episode. It is written only once."""
    if not out.exists():
        tables, plan, settings, provenance = variant_of(instance, None, {}, 1, "")
        period, origin, destination = np.indices(rates.shape).reshape(3, -1)
        times = {"start_s": period * PERIOD_S, "end_s": (period + 1) * PERIOD_S, "origin": origin}
        leaving = rates.sum(2, keepdims=True)
        shares = {"destination": destination, "share": (rates / leaving).ravel()}
        arrivals = {key: column[destination == 0] for key, column in times.items()}
        tables |= {"destinations": times | shares}
        tables |= {"arrivals": arrivals | {"requests": leaving.ravel()}}
        plan = plan.model_copy(update={"horizon_s": len(rates) * PERIOD_S, "test": episodes})
        tables = with_test_episodes(tables, plan)
        write_instance(out, f"{out.name}-v1", tables, plan, settings, provenance)
    return ridebench.load(out)


class FluidByCharge(Fluid):
    """Starts a job only with a vehicle of the level of charge for which the plan has it."""

    def __init__(self, levels, ceiling=PERCENTS):
        self._levels, self._ceiling = levels, ceiling

    def reset(self, briefing):
        super().reset(briefing)
        firsts = np.arange(0, PERCENTS, PERCENTS // self._levels)
        self._means = np.add.reduceat(plan_by_charge(briefing, self._ceiling)[0], firsts, axis=-1)
        self._quotas, self._drawn = np.zeros((_AHEAD, *self._means.shape[1:]), np.int64), 0

    def _groups(self, state, job, charge):
        start, *rest = job
        while self._drawn <= start.max(initial=0):
            means = self._means[self._drawn % len(self._means)]
            self._quotas[self._drawn % _AHEAD] = means + state.rng.random(means.shape)
            self._drawn += 1
        level = np.minimum(charge * self._levels, self._levels - 1).astype(int)
        group = np.ravel_multi_index((start % _AHEAD, *rest, level), self._quotas.shape)
        return group, self._quotas.reshape(-1)


@lru_cache(maxsize=1)
def plan_by_charge(briefing, ceiling):
    """The fluid plan's jobs by [decision, kind, node, destination, percent of charge].

    The paper's program has millions of columns, so the pooled plan is played as a fluid instead,
    until its days repeat. The emptiest vehicles recharge and the fullest drive farthest. Those
    that would wait recharge if below `ceiling` percent, which needs a plug for each and sessions
    of one epoch.

    The second result is the share of the planned rides whose vehicle lacks the charge. If it is
    0, the jobs are an optimum of the paper's program, which cannot earn more than the pooled one.
    """
    plan, rules = fluid_plan(briefing), briefing.rules
    steps, nodes, _ = plan.rides.shape
    here, there = np.indices((nodes, nodes))
    stays = np.eye(nodes, dtype=bool)
    times = np.arange(steps)[:, None, None] * rules.epoch_s
    jobs = np.hstack([plan.rides[:, None], plan.moves[:, None]]).transpose(0, 2, 1, 3)
    jobs = jobs + plan.recharges[:, :, None, None] * np.stack([0 * stays, stays], 1)
    jobs = np.maximum(jobs, 0).reshape(steps, nodes, -1)
    seconds, meters = (
        np.concatenate([measure(here, there, *at, empty=empty) for empty in (False, True)], -1)
        for measure, at in [(briefing.travel_seconds, [times]), (briefing.travel_meters, [])]
    )
    ends = (np.arange(steps)[:, None, None] + np.maximum(-(-seconds // rules.epoch_s), 1)) % steps
    after = np.arange(PERCENTS) - (meters * PERCENTS / rules.range_m)[..., None]
    after[np.hstack([stays & False, stays]), :ceiling] = _after_a_session(briefing)[:ceiling]
    flows = _settled(jobs, ends, np.hstack([there, there]), meters, np.clip(after, 0, PERCENTS - 1))
    rides, moves = np.split(flows, 2, axis=2)
    lacking = (rides * (after[:, :nodes] < 0)).sum() / rides.sum()
    recharges = moves * stays[..., None] * (np.arange(PERCENTS) < ceiling)
    return np.stack([rides, moves * ~stays[..., None], recharges], 1), lacking


def _after_a_session(briefing):
    """The percent that each percent of charge becomes."""
    tops, full_s = briefing.charging_bands.T
    percents = np.append(0, tops)
    seconds = np.append(0, np.cumsum(np.diff(percents) * full_s / PERCENTS))
    before = np.interp(np.arange(PERCENTS), percents, seconds)
    return np.interp(before + briefing.rules.session_s, seconds, percents)


def _settled(jobs, ends, targets, meters, after):
    """Share out `jobs` by [decision, node, job] among the percents, day after day.

    A charge `after` a job that lies between two percents is split between them.
    """
    steps, nodes, _ = jobs.shape
    order = np.argsort(meters, kind="stable")[None]
    tops = np.take_along_axis(jobs, order, 2).cumsum(2)
    tops = np.take_along_axis(tops, np.argsort(order), 2)[..., None]
    lower, rest = after.astype(int), after % 1
    flows, fleet = np.zeros((*jobs.shape, PERCENTS)), np.zeros((steps, nodes, PERCENTS + 1))
    for step in np.tile(np.arange(steps), _SETTLING_DAYS):
        free = fleet[step, :, :PERCENTS].copy()
        fleet[step] = 0
        # On the first day, the vehicles that no job has brought yet are half full.
        free[:, PERCENTS // 2] += np.maximum(jobs[step].sum(1) - free.sum(1), 0)
        upto, top = free.cumsum(1)[:, None], tops[step]
        least = np.maximum(upto - free[:, None], top - jobs[step, ..., None])
        flows[step] = flow = np.maximum(np.minimum(upto, top) - least, 0)
        node, job, _ = taken = flow.nonzero()
        place = ends[step, node, job], targets[node, job]
        np.add.at(fleet, (*place, lower[taken]), flow[taken] * (1 - rest[taken]))
        np.add.at(fleet, (*place, lower[taken] + 1), flow[taken] * rest[taken])
    return flows
