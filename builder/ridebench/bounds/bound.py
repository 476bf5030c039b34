"""Computing the bounds of a task's episodes."""

import math
from collections.abc import Iterable
from contextlib import closing

from ridebench.bounds.flow import flow_bound
from ridebench.bounds.perfect_information import MOST_RIDES, perfect_information_bound
from ridebench.bounds.result import FLOW, FLUID, PERFECT, SERVE_ALL, Bounds
from ridebench.bounds.rides import Starts, rejection_costs, rides_of, serve_all
from ridebench.bounds.work import Work
from ridebench.common.errors import InputError, require_within, suggest
from ridebench.common.progress import track
from ridebench.common.workers import WorkerLostError, open_workers
from ridebench.engine.briefing import PublicTask
from ridebench.instance.instance import Task, first_episodes
from ridebench.instance.portable import PortableTask
from ridebench.instance.suite import TaskLike, load_task
from ridebench.instance.travel import DAY_S
from ridebench.policies.fluid.mean_day import misfit
from ridebench.policies.fluid.plan import fluid_plan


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
    """Bound the reward of a task's first episodes; by default in every way that suits the task.

    `time_limit` is the work for an episode, as the seconds that it takes on a typical core. Work is
    counted, not timed, so the load changes no bound. With more, the bounds are tighter.
    """
    task = load_task(instance, setting)
    numbers = first_episodes(task.instance, split, episodes)
    require_within("The time limit", time_limit, 0, DAY_S)
    chosen = _chosen(bounds, task)
    names = [name for name in chosen if name != FLUID]
    long_run = {FLUID: fluid_plan(PublicTask.of(task)).daily_reward} if FLUID in chosen else {}
    with closing(open_workers(jobs, scheduler)) as workers:
        portable = workers.share(PortableTask.packed(task, workers.shares_disk))

        def one(number: int) -> tuple[int, dict[str, float]]:
            if workers.is_here:
                return number, _of_episode(task, split, number, names, time_limit)
            try:
                return number, workers.call(_on_worker, portable, split, number, names, time_limit)
            except WorkerLostError:
                raise InputError(
                    "Workers died, perhaps for lack of memory. Use fewer jobs."
                ) from None

        rows = dict(track(workers.each(one, numbers), "Episodes", len(numbers)))
    return Bounds(task, split, [rows[number] for number in numbers], long_run)


def _chosen(given: str | Iterable[str] | None, task: Task) -> list[str]:
    rules = task.rules
    needs = {
        SERVE_ALL: None,
        FLOW: "a task without sharing" if rules._shares else None,
        PERFECT: "a task without sharing or hires whose vehicles park at stations"
        if rules._shares or rules.hires or rules.parking != "stations"
        else None,
        FLUID: misfit(PublicTask.of(task))
        if task._plan.mode == "model"
        else "episodes that are drawn from the models",
    }
    names = [given] if isinstance(given, str) else list(given or ())
    for name in names:
        if name not in needs:
            raise InputError(f"There is no bound '{name}'. {suggest(name, needs)}")
        if needs[name]:
            raise InputError(f"The bound '{name}' needs {needs[name]}. Leave it out.")
    return names or [name for name, need in needs.items() if need is None]


def _on_worker(
    portable: bytes, split: str, number: int, names: list[str], seconds: float
) -> dict[str, float]:
    with PortableTask.opened(portable) as task:
        return _of_episode(task, split, number, names, seconds)


def _of_episode(
    task: Task, split: str, number: int, names: list[str], seconds: float
) -> dict[str, float]:
    episode = task.episode(split, number)
    rides, vehicles = rides_of(task, episode), episode._vehicles
    found = {SERVE_ALL: serve_all(rides)}
    if set(names) - {SERVE_ALL}:
        has_master = PERFECT in names and len(rides.value) <= MOST_RIDES
        work = Work(seconds / (1 + has_master))
        found[FLOW] = flow_bound(task, rides, Starts.of(episode), work)
        if PERFECT in names:
            master = perfect_information_bound(
                task, rides, vehicles, Work(seconds / 2 + work.left_s)
            )
            found[PERFECT] = min(found[FLOW], master)
    penalties = math.fsum(rejection_costs(task.rules, episode))
    return {"offered": math.fsum(episode._requests["fare"])} | {
        name: found[name] - penalties for name in names
    }
