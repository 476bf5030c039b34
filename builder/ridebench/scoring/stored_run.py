"""Opening a stored run, and comparing what it states with what its events earn."""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Final

import pyarrow as pa
import pyarrow.parquet as pq

from ridebench.common.errors import InputError, suggest
from ridebench.instance.catalogue import published_instances
from ridebench.instance.instance import Instance, Task
from ridebench.scoring import format_1
from ridebench.scoring.days import real_days
from ridebench.scoring.references import published_bounds
from ridebench.scoring.results import (
    MEASURES,
    RUN_FORMAT,
    EpisodeResult,
    Results,
    agree,
    baseline_of,
    episode_result,
    no_interval,
    summarise,
)
from ridebench.scoring.run import EPISODES_FILE, RESULTS_FILE
from ridebench.scoring.score_results import TaskScores, stated_keys

REMEDY: Final = "Restore the folder, or write it again with `evaluate` or `score`."
WRONG_BOUND: Final = f"the bound in {RESULTS_FILE} is not the published one"
WRONG_DAYS: Final = f"the real days in {RESULTS_FILE} are not those of the episodes"
INCOMPLETE: Final = (
    f"{EPISODES_FILE} must have one row for each policy and episode of {RESULTS_FILE}"
)
_LARGEST = 1e15

Row = dict[str, Any]


class StoredRun:
    """The files that `evaluate` wrote, which may have been changed since.

    `moved` are instances that may no longer be where the files say.
    """

    def __init__(self, folder: str | os.PathLike[str], moved: Sequence[Instance] = ()) -> None:
        self.path = Path(folder).expanduser()
        if not (self.path / RESULTS_FILE).is_file():
            nearby = [str(file.parent) for file in self.path.parent.glob(f"[!.]*/{RESULTS_FILE}")]
            raise InputError(
                f"{folder} is not a run, which is a folder with a {RESULTS_FILE}. Name one that "
                f"`evaluate` wrote, or give --instance and --events. {suggest(str(folder), nearby)}"
            )
        is_old = stated_keys(self.path).get("format") == 1
        run = (format_1.OldResults if is_old else Results).read(
            self.path / RESULTS_FILE, RUN_FORMAT
        )
        self.rows = list(map(episode_result, read_rows(self.path / EPISODES_FILE)))
        self.instance = find_instance(self.path, run, moved)
        if isinstance(run, format_1.OldResults):
            run = format_1.migrated_run(run, self.rows, self.instance)
        self.results: Results = run
        self.keys = [(p, n) for p in self.results.policies for n in range(self.results.episodes)]
        if not self.keys:
            raise InputError(f"{self.path / RESULTS_FILE} lists no policy. Evaluate again.")

    def task(self, instance: Instance | None) -> Task:
        """The task that was run, in `instance` or wherever the run says that it is."""
        results = self.results
        if found := instance or self.instance:
            return found.task(results.setting)
        raise InputError(
            f"{self.path} was run on {results.instance} with the digest {results.digest[:12]}, "
            "which has moved or changed. Name its folder with --instance."
        )

    def task_problems(self, task: Task) -> Iterator[str]:
        """How `task` differs from the one that the run names."""
        results = self.results
        stated = (results.instance, results.digest, results.task_digest, results.rules)
        if stated != (task.instance.id, task.instance.digest, task.digest, task.rules):
            yield (
                f"{RESULTS_FILE} names another id, digest or rules than those of the setting "
                f"'{task.setting}' in {task.instance.path}"
            )
        elif results.real_days != real_days(task.instance, results.split, range(results.episodes)):
            yield WRONG_DAYS

    def score_problems(self, verified: list[EpisodeResult]) -> Iterator[str]:
        """Figures in episodes.parquet that the events do not bear out."""
        rows = {(row.policy, row.episode): row for row in self.rows}
        if len(self.rows) != len(self.keys) or rows.keys() != set(self.keys):
            yield INCOMPLETE
        for result in verified:
            row = rows.get((result.policy, result.episode))
            if row is None:
                continue
            for name in MEASURES:
                stated, actual = getattr(row.score, name), getattr(result.score, name)
                if not agree(stated, actual):
                    yield (
                        f"{result.policy}, episode {result.episode}: {EPISODES_FILE} has the "
                        f"{name} {stated}, but the events give {actual}"
                    )

    def summary_problems(self, rows: list[EpisodeResult]) -> Iterator[str]:
        """Figures in results.json that checked rows, or the published bounds, do not bear out."""
        results, summaries = self.results, summarise(rows)
        if results.baseline != baseline_of(list(summaries)):
            yield f"{RESULTS_FILE} names the wrong baseline, '{results.baseline}'"
        for policy, summary in summaries.items():
            stated = results.policies[policy].model_dump()
            for name, actual in summary.model_dump().items():
                if not agree(stated[name], actual):
                    yield (
                        f"{policy}: {RESULTS_FILE} has the {name} {stated[name]}, but the episodes "
                        f"give {actual}"
                    )
        if results.no_interval != no_interval(rows):
            yield f"'no_interval' in {RESULTS_FILE} is not what the episodes give"
        is_test = results.split == "test"
        bounds = published_bounds(results.task_digest, results.episodes) if is_test else [None]
        if not any(agree(results.bound, bound) for bound in bounds):
            yield WRONG_BOUND


def find_instance(
    folder: Path, stated: Results | TaskScores, moved: Sequence[Instance]
) -> Instance | None:
    """The instance of the results in `folder`: among those `moved`, where it was, or published."""
    paths = [instance.path for instance in moved]
    paths += [(folder / path).resolve() for path in stated.instance_paths]
    if published := published_instances().get(stated.instance):
        paths.append(published)
    found = []
    for path in paths:
        with suppress(InputError):
            found.append(Instance(path))
    # One that was built again under other rules still has the episodes.
    same = [instance for instance in found if instance.digest == stated.digest]
    return max(same, key=lambda instance: has_task(instance, stated), default=None)


def has_task(instance: Instance, stated: Results | TaskScores) -> bool:
    """Whether the instance's setting of that name has the stated digest."""
    return instance._manifest.tasks.get(stated.setting) == stated.task_digest


def row_problem(row: EpisodeResult) -> str | None:
    """Why no episode can have that row."""
    where, score = f"'{row.policy}', episode {row.episode}", row.score
    for name, value in vars(score).items():
        nobody_waited = name == "mean_wait_s" and math.isnan(value) and not score.served
        if not (abs(value) < _LARGEST or nobody_waited):
            return f"{where} has the {name} {value}"
    if not agree(score.share, score.reward / score.offered if score.offered else 0):
        return f"{where} has a share that is not reward / offered"
    return None


def read_rows(path: Path, labels: tuple[str, ...] = ()) -> list[Row]:
    """The file's rows, with the further text columns `labels`."""
    types = {name: pa.string() for name in ("policy", "failure", *labels)}
    types |= {"episode": pa.int64()} | {name: pa.float64() for name in MEASURES}
    try:
        with pq.ParquetFile(path) as file:
            table = file.read()
        if missing := [name for name in types if name not in table.column_names]:
            raise InputError(f"{path} has no column '{missing[0]}'. {REMEDY}")
        return table.select(list(types)).cast(pa.schema(types)).to_pylist()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path} is missing or damaged ({error}). {REMEDY}") from None
