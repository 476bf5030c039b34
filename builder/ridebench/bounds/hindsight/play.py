"""Planning a known day from its start to its end, and playing the plan.

A *frontier* moves through the day. Requests join the routes as it passes them, and the search goes
on working at them while they are in a *window* behind it.
"""

from typing import NamedTuple

import numpy as np

from ridebench.bounds.hindsight.follower import Follower
from ridebench.bounds.hindsight.routes import Routes, empty_routes
from ridebench.bounds.hindsight.search import Search, improve, search_of
from ridebench.bounds.rides import Work
from ridebench.common.columns import Array
from ridebench.common.errors import VerificationError
from ridebench.engine.simulator import Engine
from ridebench.instance.episode import Episode
from ridebench.instance.facilities import charging_bands
from ridebench.instance.tables import CHARGE_END
from ridebench.instance.task import Task
from ridebench.policies.myopic import MyopicRebalance
from ridebench.verifier.episode import verify_episode


class _Style(NamedTuple):
    """The search's `DIALS`. Times are in rides with their waits, and temperatures in fares."""

    window: float
    span: float
    hot: float
    vehicles: int
    unserved: int
    swaps: float
    aim: float
    noise: float


# These and the prices were chosen on validation episodes.
_ALONE = _Style(window=5, span=0.6, hot=0.1, vehicles=6, unserved=6, swaps=0.8, aim=0, noise=2)
_SHARED = _Style(window=3, span=0.6, hot=0.15, vehicles=5, unserved=8, swaps=0.6, aim=0.5, noise=2)
_CROWDED = _Style(
    window=0.6, span=0.05, hot=0.005, vehicles=10, unserved=6, swaps=0.5, aim=0.5, noise=1
)
# Sharing among more vehicles than this is crowded. There is then little work for each request.
_MANY_VEHICLES = 500
_COLD, _RECHARGES = 0.005, 0.3
# In a vehicle's fares for that time: a second after the frontier, and one spent on recharging.
_TIME_PRICE, _CROWDED_TIME_PRICE, _CHARGING_PRICE = 0.35, 0.75, 2.5
# In rides: the time that a vehicle loses by ending with no request in reach.
_REMOTE = 0.75
# A vehicle values so many times the charge that it would use by driving until the horizon.
_USABLE = 1.5
# A working vehicle carries riders for about this share of its time.
_BUSY_SHARE = 0.7
_LONGEST_WAIT_S = 900
_STEPS_A_WINDOW, _SEEDS_AT_ONCE = 16, 400
# For each request. More gain little.
_MOST_ROUNDS, _MOST_VISITS = 400, 30_000
# The nominal seconds of a visit. They double where the travel tables outgrow a processor's cache.
_VISIT_S, _MANY_NODES = 5e-8, 500


def hindsight_reward(task: Task, episode: Episode, work: Work) -> float:
    """What the verifier finds that the planned routes earn in the engine.

    Under the few rules that the routes take too little care of, a simple policy may do better.
    """
    engine, policies = (
        Engine(task),
        (Follower(planned_routes(task, episode, work)), MyopicRebalance()),
    )
    outcome = max((engine.run(each, episode) for each in policies), key=lambda run: run.reward)
    check = verify_episode(task, episode, outcome.events)
    if check.violations:
        raise VerificationError(
            f"The plan of hindsight, {episode.split} episode {episode.number}: "
            f"{check.violations[0]}. This is a fault in ridebench: please report it."
        )
    return check.score.reward


def planned_routes(task: Task, episode: Episode, work: Work) -> Routes:
    """The best that are found with so much work, or with as much as is of use."""
    routes = empty_routes(task, episode)
    if requests := len(routes.owner):
        visit_s = _VISIT_S * (1 + (len(routes.toward) > _MANY_NODES))
        visits = min(work.left_s / visit_s, _MOST_VISITS * requests)
        style = _SHARED if task.rules._pools else _ALONE
        if task.rules._pools and task.rules.fleet_size > _MANY_VEHICLES:
            style, routes.remote_s = _CROWDED, _remote_s(task, routes)
        _sweep(task, _tuned(task, routes, style), visits)
    for vehicle, route in enumerate(routes.stops):
        # A recharge after the last ride was made for rides that did not come.
        while route[routes.count[vehicle] - 1]["kind"] == CHARGE_END:
            routes.count[vehicle] -= 1
    return routes


def _wait_s(task: Task) -> int:
    return min(max(task.rules._waits_s), _LONGEST_WAIT_S)


def _remote_s(task: Task, routes: Routes) -> Array:
    """A node is remote as far as it has fewer requests in reach than a request's origin has."""
    requests, seconds, wait_s = routes.world.requests, routes.world.seconds, _wait_s(task)
    asked = np.bincount(requests["origin"], minlength=len(seconds))
    in_reach = np.array([asked[row <= wait_s].sum() for row in seconds])
    lacking = np.maximum(1 - in_reach / in_reach[requests["origin"]].mean(), 0)
    return _REMOTE * requests["ride_s"].mean() * lacking


def _tuned(task: Task, routes: Routes, style: _Style) -> Search:
    search, rules, requests = search_of(routes), task.rules, routes.world.requests
    dials, fare = search.dials, max(requests["fare"].mean(), 0.01)
    ride_s = requests["ride_s"].mean() + _wait_s(task) / 2
    dials["window_s"], dials["span_s"] = max(style.window * ride_s, 1), style.span * ride_s
    dials["hot"], dials["cold"] = style.hot * fare, _COLD * fare
    dials["recharges"] = _RECHARGES * (rules.charging != "parked")
    for name in ("vehicles", "unserved", "swaps", "aim", "noise"):
        dials[name] = getattr(style, name)
    return search


def _sweep(task: Task, search: Search, visits: float) -> None:
    """Each request in the window has an equal part of the visits."""
    window_s, requests = int(search.dials["window_s"]), search.routes.world.requests
    step_s = max(window_s // _STEPS_A_WINDOW, 1)
    frontiers_s = np.arange(0, task.instance.horizon_s + window_s + step_s, step_s)
    firsts = search.times_s.searchsorted(frontiers_s - window_s, "right")
    ends = search.times_s.searchsorted(frontiers_s, "right")
    fare_per_s, prices = requests["fare"] / (requests["ride_s"] + 100), _Prices(task, search.routes)
    seed_visits, seen, joined = visits / (ends - firsts).sum(), 0, 0
    for frontier_s, first, end in zip(frontiers_s, firsts, ends, strict=True):
        prices.move_frontier(int(frontier_s))
        for start in range(first, end, _SEEDS_AT_ONCE):
            seeds = search.by_time[start : min(start + _SEEDS_AT_ONCE, end)]
            old, new = np.split(seeds, [max(joined - start, 0)])
            seeds = np.append(new[np.argsort(-fare_per_s[new], kind="stable")], old)
            rounds, seen = len(seeds) * _MOST_ROUNDS // _STEPS_A_WINDOW, seen + len(seeds)
            improve(search, seeds, len(new), rounds, int(seen * seed_visits))
        joined = end


class _Prices:
    """What a vehicle's time and charge are worth to the part of the day that is not planned yet."""

    def __init__(self, task: Task, routes: Routes) -> None:
        rules, requests, fleet = task.rules, routes.world.requests, routes.world.fleet
        self._facts, self._horizon_s = routes.facts, task.instance.horizon_s
        riding_s = max(requests["ride_s"].sum(), 1)
        working_s = riding_s / _BUSY_SHARE / np.sqrt(rules.max_groups)
        fare_per_s = requests["fare"].sum() / max(working_s, rules.vehicles * self._horizon_s)
        share = _CROWDED_TIME_PRICE if len(routes.remote_s) else _TIME_PRICE
        self._time_price = share * fare_per_s
        has_setup = not rules.session_s and rules.charging != "parked"
        away_s = has_setup * rules.recharge_setup_s + charging_bands(rules)[:, 1].min()
        missed = _CHARGING_PRICE * away_s * fare_per_s
        self._facts["battery_price"] = rules.recharge_cost + missed
        used = fleet["energy_per_s"] + fleet["energy_per_m"] * requests["ride_m"].sum() / riding_s
        self._usable_per_s = _USABLE * (used / fleet["full_energy"]).max()

    def move_frontier(self, frontier_s: int) -> None:
        left_s = max(self._horizon_s - frontier_s, 0)
        self._facts["frontier_s"] = frontier_s
        self._facts["time_price"] = self._time_price * (left_s > 0)
        self._facts["usable_charge"] = self._usable_per_s * left_s
