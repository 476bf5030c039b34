"""Opening a stored run, and comparing what it states with what its events earn."""

import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Final

import pyarrow as pa
import pyarrow.parquet as pq

from ridebench.common.errors import InputError, suggest
from ridebench.common.version import __version__
from ridebench.instance.catalogue import published_instances
from ridebench.instance.instance import Instance, InstanceLike, Task, load
from ridebench.instance.manifest import MANIFEST_FILE
from ridebench.scoring.references import stored_bound
from ridebench.scoring.results import (
    MEASURES,
    RUN_FORMAT,
    EpisodeResult,
    Results,
    Summary,
    baseline_of,
)
from ridebench.scoring.run import EPISODES_FILE, RESULTS_FILE

REMEDY: Final = "Restore the folder, or write it again with `evaluate` or `score`."
WRONG_BOUND: Final = f"the bound in {RESULTS_FILE} is not the published one"

Row = dict[str, Any]


class StoredRun:
    """The files that `evaluate` wrote, which may have been changed since."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.path = Path(folder).expanduser()
        if not (self.path / RESULTS_FILE).is_file():
            nearby = [str(file.parent) for file in self.path.parent.glob(f"[!.]*/{RESULTS_FILE}")]
            raise InputError(
                f"{folder} is not a run, which is a folder with a {RESULTS_FILE}. Name one that "
                f"`evaluate` wrote, or give --instance and --events. {suggest(str(folder), nearby)}"
            )
        self.results = Results.read(self.path / RESULTS_FILE, RUN_FORMAT)
        self.rows = read_rows(self.path / EPISODES_FILE)
        self.keys = [(p, n) for p in self.results.policies for n in range(self.results.episodes)]
        if not self.keys:
            raise InputError(f"{self.path / RESULTS_FILE} lists no policy. Evaluate again.")

    def task(self, instance: InstanceLike | None) -> Task:
        """The task that was run, in `instance` or wherever the run says that it is."""
        return (self._find_instance() if instance is None else load(instance)).task(
            self.results.setting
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
        elif results.version == __version__ and not agree(
            results.bound, stored_bound(task, results.split, results.episodes)
        ):
            yield WRONG_BOUND

    def score_problems(self, verified: list[EpisodeResult]) -> Iterator[str]:
        """Figures in episodes.parquet that the events do not bear out."""
        rows = {(row["policy"], row["episode"]): row for row in self.rows}
        if len(self.rows) != len(self.keys) or rows.keys() != set(self.keys):
            yield f"{EPISODES_FILE} must have one row for each policy and episode of {RESULTS_FILE}"
        for result in verified:
            row = rows.get((result.policy, result.episode))
            if row is None:
                continue
            for name in MEASURES:
                actual = getattr(result.score, name)
                if not agree(row[name], actual):
                    yield (
                        f"{result.policy}, episode {result.episode}: {EPISODES_FILE} has the "
                        f"{name} {row[name]}, but the events give {actual}"
                    )

    def summary_problems(self, verified: dict[str, Summary]) -> Iterator[str]:
        """Figures in results.json that the events do not bear out."""
        if self.results.baseline != baseline_of(list(verified)):
            yield f"{RESULTS_FILE} names the wrong baseline, '{self.results.baseline}'"
        for policy, summary in verified.items():
            stated = self.results.policies[policy].model_dump()
            for name, actual in summary.model_dump().items():
                if not agree(stated[name], actual):
                    yield (
                        f"{policy}: {RESULTS_FILE} has the {name} {stated[name]}, but the events "
                        f"give {actual}"
                    )

    def _find_instance(self) -> Instance:
        results = self.results
        folders = [(self.path / path).resolve() for path in results.instance_paths]
        if published := published_instances().get(results.instance):
            folders.append(published)
        for folder in folders:
            if (folder / MANIFEST_FILE).is_file() and Instance(folder).digest == results.digest:
                return Instance(folder)
        raise InputError(
            f"{self.path} was run on {results.instance} with the digest {results.digest[:12]}, "
            "which has moved or changed. Name its folder with --instance."
        )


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


def agree(stated: object, actual: object) -> bool:
    """Whether a stated figure, or each of a dictionary, is the actual one."""
    if isinstance(stated, dict) and isinstance(actual, dict):
        return stated.keys() == actual.keys() and all(agree(stated[k], actual[k]) for k in actual)
    if isinstance(actual, float) and math.isnan(actual):
        return stated is None or stated != stated
    if isinstance(stated, int | float) and isinstance(actual, int | float):
        return math.isclose(stated, actual, rel_tol=1e-9, abs_tol=1e-12)
    return stated == actual
