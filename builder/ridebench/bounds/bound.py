"""Computing the bounds of a task's episodes, and showing them."""

import math
from collections import deque
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any, Final

import numpy as np

from ridebench.bounds.flow import flow_bound, seat_flow_bound
from ridebench.bounds.hindsight.play import hindsight_reward
from ridebench.bounds.perfect_information import MOST_RIDES, perfect_information_bound
from ridebench.bounds.rides import (
    Work,
    rejection_costs,
    rides_of,
    serve_all,
)
from ridebench.common.columns import to_frame
from ridebench.common.errors import InputError, counted, require_within, suggest, track
from ridebench.common.text_table import text_table
from ridebench.common.workers import open_workers
from ridebench.engine.briefing import briefing_of
from ridebench.instance.instance import (
    PortableTask,
    TaskLike,
    first_episodes,
    load_task,
    opened,
    sent_to,
)
from ridebench.instance.rules import Rules
from ridebench.instance.task import Task
from ridebench.instance.travel import DAY_S
from ridebench.policies.fluid import fluid_plan, misfit
from ridebench.scoring.results import with_interval
from ridebench.scoring.statistics import EXPLANATIONS, estimate, real_days, why_no_interval

if TYPE_CHECKING:
    import pandas as pd

_NAMES = ("serve-all", "flow", "seat-flow", "perfect-information")
_SERVE_ALL, _FLOW, _SEAT_FLOW, _PERFECT = _NAMES
_FLUID: Final = "fluid"
_HINDSIGHT: Final = "hindsight"


class Bounds:
    """The rewards that no policy can exceed, as `bound` returns them.

    Printing it shows each bound's mean, with a confidence interval.

    Attributes:
        bounds: For each bound's name, a list with a reward for each episode.
        long_run: For each name, a bound on the mean daily reward of an endless run. A single
            episode may earn more. Only `"fluid"` is of this kind.
        hindsight: For each episode, the verified reward of a plan that was made with the day
            known. It is no bound. It is None if only other names were asked for.
    """

    def __init__(
        self, task: Task, split: str, rows: list[dict[str, float]], long_run: dict[str, float]
    ) -> None:
        self._task = task
        self._split = split
        self._offered = [row["offered"] for row in rows]
        self.bounds = {name: [row[name] for row in rows] for name in _NAMES if name in rows[0]}
        self.long_run = long_run
        self.hindsight = [row[_HINDSIGHT] for row in rows] if _HINDSIGHT in rows[0] else None

    def __repr__(self) -> str:
        task, count = self._task, len(self._offered)
        days = real_days(task.instance, self._split, range(count))
        rows = [["bound", "share %", "reward"]]
        for name, values in self._by_episode.items():
            shares = (v / o if o else 0.0 for v, o in zip(values, self._offered, strict=True))
            rows.append(
                [
                    name,
                    with_interval(estimate(shares, days), ".2f", 100),
                    with_interval(estimate(values, days), ",.0f"),
                ]
            )
        episodes = counted(count, f"{self._split} episode")
        lines = [f"{task.instance.id}, setting {task.setting}, {episodes}"]
        lines += [text_table(rows)] * bool(self._by_episode)
        if self.hindsight is not None:
            lines.append(f"{_HINDSIGHT} is no bound: a plan made with the day known earned it.")
        if self._by_episode and (why := why_no_interval(days or [None] * count)):
            lines.append(EXPLANATIONS[why])
        if _PERFECT in self.bounds and self.bounds[_PERFECT] == self.bounds.get(_FLOW):
            lines.append(
                f"{_PERFECT} is {_FLOW} here: it found nothing lower, or an episode has over "
                f"{MOST_RIDES} rides."
            )
        for name, value in self.long_run.items():
            lines.append(f"{name}: {value:,.0f} a day in the long run; episodes may earn more.")
        return "\n".join(lines)

    @property
    def _by_episode(self) -> dict[str, list[float]]:
        return self.bounds | ({} if self.hindsight is None else {_HINDSIGHT: self.hindsight})

    @property
    def results(self) -> dict[str, Any]:
        """The bounds as plain data, with the task that they hold for."""
        return self._task._identity | {
            "split": self._split,
            "offered": self._offered,
            "bounds": self.bounds,
            "hindsight": self.hindsight,
            "long_run": self.long_run,
        }

    @cached_property
    def episodes(self) -> "pd.DataFrame":
        """A row for each episode, with its `offered` fares, each bound, and `hindsight`."""
        columns = {"episode": range(len(self._offered)), "offered": self._offered}
        return to_frame(
            {name: np.array(each) for name, each in (columns | self._by_episode).items()}
        )


def bound(
    instance: TaskLike,
    bounds: str | Iterable[str] | None = None,
    *,
    setting: str | None = None,
    split: str = "test",
    episodes: int | None = None,
    time_limit: float = 20,
    jobs: int = 1,
    scheduler: str | None = None,
) -> Bounds:
    """Compute upper bounds on the reward that any policy can earn in a task's first episodes.

    Beside them stands `hindsight`, which a plan that knows the day does earn.

    Args:
        instance: A `Task`, an `Instance`, a published id or a folder. A name may end in
            `:SETTING`.
        bounds: One or more of `"serve-all"`, `"flow"`, `"seat-flow"`, `"perfect-information"`,
            `"fluid"` and `"hindsight"`. By default, all that suit the task are computed.
        setting: The setting, if `instance` names none. By default it is `"default"`.
        split: `"train"`, `"validation"` or `"test"`.
        episodes: How many episodes to bound. By default, as many as the test split has.
        time_limit: The most work for an episode's bounds, as the seconds that it takes on a typical
            core. `"hindsight"` has as much again. Work is counted, not timed, so a slow machine
            changes no result.
        jobs: How many processes work on episodes side by side.
        scheduler: The address of a Dask scheduler, whose workers are then used.

    Returns:
        The bounds of each episode. Printing them shows their means.

    Raises:
        InputError: An argument is not valid, a named bound does not suit the task, or workers
            kept dying.
    """
    task = load_task(instance, setting)
    numbers = first_episodes(task.instance, split, episodes)
    require_within("The time limit", time_limit, 0, DAY_S)
    chosen = _chosen(bounds, task)
    names = [name for name in chosen if name != _FLUID]
    long_run = {_FLUID: fluid_plan(briefing_of(task)).daily_reward} if _FLUID in chosen else {}
    rows = {}
    with open_workers(jobs, scheduler) as workers:
        sent = sent_to(workers, task)
        calls = deque((number, sent, split, names, time_limit) for number in numbers)
        for (number, *_), row in track(workers.map(_on_worker, calls), "Episodes", len(numbers)):
            if row is None:
                raise InputError("Workers died, perhaps for lack of memory. Use fewer jobs.")
            rows[number] = row
    return Bounds(task, split, [rows[number] for number in numbers], long_run)


def _chosen(given: str | Iterable[str] | None, task: Task) -> list[str]:
    needs = {
        _SERVE_ALL: None,
        _FLOW: "a task without sharing" if task.rules._pools else None,
        _SEAT_FLOW: None if task.rules._pools else "a task with sharing",
        _PERFECT: _perfect_information_needs(task.rules),
        _FLUID: _fluid_needs(task),
        _HINDSIGHT: None,
    }
    names = [given] if isinstance(given, str) else list(given or ())
    for name in names:
        if name not in needs:
            raise InputError(f"There is no bound '{name}'. {suggest(name, needs)}")
        if needs[name]:
            raise InputError(f"The bound '{name}' needs {needs[name]}. Leave it out.")
    return names or [name for name, need in needs.items() if need is None]


def _perfect_information_needs(rules: Rules) -> str | None:
    if rules._pools or rules.hires or rules.parking != "stations":
        return "a task without sharing or hires whose vehicles park at stations"
    if rules.patience_s:
        return "a task without patience_s, as a cancellation lifts the limits on range and parking"
    return None


def _fluid_needs(task: Task) -> str | None:
    """More than the policy `fluid` needs, as that one's plan does not have to be a bound."""
    rules, disruptions = task.rules, task.disruptions
    needs = {
        "episodes that are drawn from the models": task._plan.mode != "model",
        misfit(briefing_of(task)): True,
        "drives that take their planned time, without traffic_noise or a disruption of the speed": (
            rules.traffic_noise or any(each.speed != 1 for each in disruptions)
        ),
        "a task without a surge, whose requests the models lack": task._surge,
        "a task without patience_s or bookings, which start rides between decisions": (
            rules.patience_s or rules.bookings
        ),
        "a task without vehicle_types, as it takes all vehicles to be alike": rules.vehicle_types,
    }
    return next((need for need, is_lacking in needs.items() if need and is_lacking), None)


def _on_worker(
    number: int, sent: Task | PortableTask, split: str, names: list[str], seconds: float
) -> dict[str, float]:
    with opened(sent) as task:
        return _of_episode(task, split, number, names, seconds)


def _of_episode(
    task: Task, split: str, number: int, names: list[str], seconds: float
) -> dict[str, float]:
    episode = task.episode(split, number)
    rides = rides_of(task, episode)
    found = {_SERVE_ALL: serve_all(rides)}
    if _SEAT_FLOW in names:
        found[_SEAT_FLOW] = seat_flow_bound(task, episode, rides, Work(seconds))
    if _FLOW in names or _PERFECT in names:
        has_master = _PERFECT in names and len(rides.value) <= MOST_RIDES
        work = Work(seconds / (1 + has_master))
        found[_FLOW] = flow_bound(task, episode, rides, work)
        if _PERFECT in names:
            master = perfect_information_bound(
                task, rides, episode, Work(seconds / 2 + work.left_s)
            )
            found[_PERFECT] = min(found[_FLOW], master)
    penalties = math.fsum(rejection_costs(task.rules, episode))
    row = {name: value - penalties for name, value in found.items() if name in names}
    if _HINDSIGHT in names:
        row[_HINDSIGHT] = hindsight_reward(task, episode, Work(seconds))
    return row | {"offered": math.fsum(episode._requests["fare"])}
