"""Scoring policies over a grid of rules, on the same days."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from itertools import islice, product
from typing import Any, Final

from ridebench.common.errors import InputError, require_within
from ridebench.common.output import FolderKind
from ridebench.common.overrides import overrides_text
from ridebench.common.version import __version__
from ridebench.instance.instance import TaskLike, episode_numbers, load_task
from ridebench.instance.task import Task, check_changeable, plain
from ridebench.policies.registry import suited_to
from ridebench.scoring.checkpoint import checkpoint_for
from ridebench.scoring.evaluate import task_results, write_run
from ridebench.scoring.policy_spec import Policies, PolicySpec, load_specs, specs_for
from ridebench.scoring.results import (
    EPISODES_FILE,
    RESULTS_FILE,
    RUN_FOLDER,
    RUNS_FOLDER,
    write_results,
)
from ridebench.scoring.runner import EvaluationJob, episode_workers, run_jobs
from ridebench.scoring.sweep_results import (
    SWEEP_FORMAT,
    Study,
    SweepCell,
    SweepResults,
    cells_digest,
    sweep_table,
)

_FOLDER: Final = FolderKind("a sweep", RESULTS_FILE, [EPISODES_FILE], {RUNS_FOLDER: RUN_FOLDER})
_MOST_CELLS = 10_000
_Values = dict[str, Any]


def sweep(
    instance: TaskLike,
    policies: Policies | None,
    grid: Mapping[str, Iterable[Any]],
    *,
    setting: str | None = None,
    split: str = "test",
    episodes: int | Iterable[int] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    keep_going: bool = False,
) -> Study:
    """Run policies under every combination of some rules' values, and verify every episode.

    Each combination is a cell, and is the task that `Task.replace` makes of those values. All
    cells meet the same days, unless they differ in `scale` or `window`.

    Args:
        instance: The task that the cells start from, in any of the forms that `evaluate` takes.
        policies: One policy, a list or a dictionary of labelled ones, as for `evaluate`. With
            None, the built-in policies that suit every cell run.
        grid: For each rule to vary, or `scale` or `disruptions`, a list of its values.
        setting: The name of the rules to start from, if `instance` names none.
        split: "train", "validation" or "test".
        episodes: How many of the split's first episodes to play, or a list of episode numbers.
            The default is as many as the instance stores for testing.
        jobs: The number of worker processes. It changes no score.
        scheduler: The address of a Dask scheduler, to run the episodes on its cluster.
        out: A folder to store the sweep in, with a run for each cell. If the call is
            interrupted or a policy fails, the same call goes on where it stopped. Without it, no
            events are kept.
        overwrite: Whether to replace an earlier sweep in `out`.
        keep_going: Whether an episode in which a policy fails is scored as failed, in place of
            raising `PolicyError`.

    Returns:
        The study, with a row for each cell, policy and episode.

    Raises:
        InputError: An argument cannot be used, or a cell has rules that conflict or that a
            policy's weights do not fit. The message names the cell, and nothing has run.
        PolicyError: A policy raised an exception or made an infeasible decision.
        VerificationError: The verifier rejected an episode that the engine produced.
    """
    base, listed = load_task(instance, setting), _checked_grid(grid)
    numbers = episode_numbers(base.instance, split, episodes)
    cells = [dict(zip(listed, values, strict=True)) for values in product(*listed.values())]
    tasks = [_task_of(base, values) for values in cells]
    with (
        nullcontext() if out is None else _FOLDER.claimed(out, overwrite) as path,
        episode_workers(jobs, scheduler) as workers,
    ):
        by_cell = [
            [EvaluationJob(task, split, numbers, spec, path is not None) for spec in specs]
            for task, specs in zip(tasks, _specs_by_cell(policies, tasks, cells), strict=True)
        ]
        with checkpoint_for(path, overwrite, outlasts_failure=True) as checkpoint:
            every = [job for some in by_cell for job in some]
            done = run_jobs(every, workers, checkpoint, keep_going)
            rows = [[row for job in some for row in done[job]] for some in by_cell]
            runs = [f"{RUNS_FOLDER}/{n}" if path else None for n in range(len(cells))]
            stated = [
                SweepCell(values=values, run=run, **dict(task_results(some, own, path)))
                for values, run, some, own in zip(cells, runs, by_cell, rows, strict=True)
            ]
            results = _results(base, split, listed, stated)
            if path is not None:
                with _FOLDER.writing(path, overwrite) as folder:
                    for run, some, own in zip(map(str, runs), by_cell, rows, strict=True):
                        write_run(some, own, checkpoint, folder / run, path / run)
                    write_results(folder, results, sweep_table(results, rows))
    return Study(results, rows)


def _checked_grid(grid: object) -> dict[str, list[Any]]:
    if not isinstance(grid, Mapping) or not grid:
        raise InputError(
            "Nothing is varied. Give a grid such as {'vehicles': [30, 44]}, or on the command "
            "line --vary vehicles=30,44."
        )
    listed = {}
    for key, values in grid.items():
        check_changeable(key)
        if part := next((other for other in grid if str(other).startswith(f"{key}.")), None):
            raise InputError(
                f"The grid has both '{key}' and its part '{part}', so one would undo the other. "
                "Vary only whole values, or only parts."
            )
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise InputError(f"The grid has {values!r} for '{key}'. Give a list of its values.")
        listed[key] = [plain(value) for value in islice(values, _MOST_CELLS + 1)]
        if len(set(map(repr, listed[key]))) < len(listed[key]):
            raise InputError(f"The grid has a value of '{key}' twice. List each once.")
    require_within("The number of cells", math.prod(map(len, listed.values())), 1, _MOST_CELLS)
    return listed


@contextmanager
def _naming(values: _Values) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"The cell {overrides_text(values)} cannot run. {error}") from None


def _task_of(base: Task, values: _Values) -> Task:
    with _naming(values):
        return base.replace(**values)


def _specs_by_cell(
    policies: Policies | None, tasks: list[Task], cells: list[_Values]
) -> Iterator[list[PolicySpec]]:
    if policies is None:
        suited = list(map(suited_to, tasks))
        policies = [name for name in suited[0] if all(name in names for names in suited)]
    with _naming(cells[0]):
        first = load_specs(policies, tasks[0])
    yield first
    for task, values in zip(tasks[1:], cells[1:], strict=True):
        with _naming(values):
            yield specs_for(task, first)


def _results(base: Task, split: Any, grid: _Values, cells: list[SweepCell]) -> SweepResults:
    return SweepResults(
        format=SWEEP_FORMAT,
        kind="sweep",
        version=__version__,
        digest=cells_digest(cells),
        instance=base.instance.id,
        setting=base.setting,
        split=split,
        grid=grid,
        cells=cells,
    )
