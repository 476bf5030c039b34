"""The days and limits that submissions meet, the references on those days, and one's scores."""

import hashlib
import os
import platform
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, Final, NamedTuple

from ridebench.common.columns import Columns, to_table
from ridebench.common.errors import InputError, require_file
from ridebench.common.output import FolderKind
from ridebench.common.version import __version__
from ridebench.common.workers import Workers
from ridebench.instance.streams import derive_seed
from ridebench.instance.task import Task
from ridebench.policies.registry import weights_of
from ridebench.policies.training.weights import read_weights
from ridebench.scoring.checkpoint import Checkpoint
from ridebench.scoring.evaluate import stated_training, write_run
from ridebench.scoring.failures import withheld
from ridebench.scoring.isolation.limits import Limits
from ridebench.scoring.mean_measures import measures_by_policy
from ridebench.scoring.policy_spec import PolicySpec, load_specs
from ridebench.scoring.references import (
    columns_by_task,
    references_edition,
    results_of,
    stored_references,
)
from ridebench.scoring.results import (
    EPISODES_FILE,
    RESULTS_FILE,
    RUN_FOLDER,
    RUNS_FOLDER,
    EpisodeResult,
    TaskResults,
    usage_columns,
    write_results,
)
from ridebench.scoring.runner import EvaluationJob, run_jobs
from ridebench.scoring.stored import StoredTask
from ridebench.scoring.suite_results import (
    SCORE_FORMAT,
    Scores,
    TaskScores,
    days_digest,
    suite_standing,
    task_standing,
)

SCORE_FOLDER: Final = FolderKind(
    "a scored submission", RESULTS_FILE, [EPISODES_FILE], {RUNS_FOLDER: RUN_FOLDER}
)
_SAFE_BYTES = 16
_MOST_BYTES = 1_000_000
_REMEDY = "Make one with: openssl rand -hex 32 > FILE"
_LIBRARIES = ("numpy", "numba", "scipy", "highspy")


class Secret(NamedTuple):
    """The hash is published. The seed does not follow from it."""

    path: Path
    sha256: str
    seed: int


def read_secret(file: str | os.PathLike[str]) -> Secret:
    """Every byte of the file counts."""
    path = Path(file).expanduser()
    require_file(path, "secret file")
    if path.stat().st_size > _MOST_BYTES:
        raise InputError(f"{path} is too large to be a secret. {_REMEDY}")
    content = path.read_bytes()
    if len(content.strip()) < _SAFE_BYTES:
        raise InputError(
            f"{path} has under {_SAFE_BYTES} bytes besides blanks, so it could be guessed from its "
            f"SHA-256, which the results publish. {_REMEDY}"
        )
    sha256 = hashlib.sha256(content).hexdigest()
    return Secret(path.resolve(), sha256, derive_seed("hidden days", content.hex()))


class TaskPart(NamedTuple):
    """What may be published of some policies on one task."""

    rows: list[EpisodeResult]
    transfers: dict[str, str]
    curves: dict[str, Any]
    training_cpu_s: dict[str, float]

    @classmethod
    def stored_in(cls, task: StoredTask, names: Collection[str]) -> "TaskPart":
        """The part of those policies."""
        stated = (getattr(task.stated, key).items() for key in _BY_LABEL)
        return cls(
            [row for row in task.rows if row.policy in names],
            *({name: value for name, value in pairs if name in names} for pairs in stated),
        )

    @classmethod
    def joined(cls, parts: Sequence["TaskPart"]) -> "TaskPart":
        """All of them as one."""
        return cls(
            [row for part in parts for row in part.rows],
            *({k: v for part in parts for k, v in getattr(part, key).items()} for key in _BY_LABEL),
        )


_BY_LABEL = TaskPart._fields[1:]
"""These are keys of `TaskResults` too."""


class PlayedEntry(NamedTuple):
    """A submission that has met the contest's days, task by task."""

    jobs: list[EvaluationJob]
    parts: list[TaskPart]
    failures: list[str]
    """The whole messages, which on hidden days are in no part."""


@dataclass(frozen=True)
class Contest:
    """What is the same for all submissions."""

    tasks: list[Task]
    numbers: list[range]
    split: str
    limits: Limits
    secret: Secret | None

    def __post_init__(self) -> None:
        if self.secret:
            hidden = [task._on_hidden_days(self.secret.seed) for task in self.tasks]
            object.__setattr__(self, "tasks", hidden)

    @property
    def secret_sha256(self) -> str | None:
        """What is published of the secret."""
        return self.secret.sha256 if self.secret else None

    def fingerprint(self, specs: Sequence[PolicySpec]) -> str:
        """Of a submission, whatever its label and the order of the tasks."""
        each = {
            replace(spec, label="").fingerprint(spec.files(task))
            for task, spec in zip(self.tasks, specs, strict=True)
        }
        return hashlib.sha256(ascii(sorted(each)).encode()).hexdigest()

    def play(
        self,
        entries: Sequence[Sequence[PolicySpec]],
        kept: Mapping[str, TaskPart],
        workers: Workers,
        checkpoint: Checkpoint,
    ) -> tuple[list[PlayedEntry], list[TaskPart]]:
        """Play each entry's specs, one for each task. Return those, and the references.

        The references play a task only if their results are neither published nor `kept`.
        """
        own: list[list[EvaluationJob]] = [[] for _ in entries]
        known, others, order = [], [], []
        for at, (task, numbers) in enumerate(zip(self.tasks, self.numbers, strict=True)):
            known.append(self._published(task, numbers) or kept.get(task.name))
            references = [] if known[-1] else load_specs(None, task)
            others.append([EvaluationJob(task, self.split, numbers, s, False) for s in references])
            for jobs, specs in zip(own, entries, strict=True):
                jobs.append(EvaluationJob(task, self.split, numbers, specs[at], not self.secret))
            order += [*(jobs[-1] for jobs in own), *others[-1]]
        done = run_jobs(order, workers, checkpoint, keep_going=True)
        played = [
            PlayedEntry(
                jobs,
                [self._part([job], done) for job in jobs],
                [f"{j.task.name}: {row.failure}" for j in jobs for row in done[j] if row.failure],
            )
            for jobs in own
        ]
        return played, [
            part or self._part(jobs, done) for part, jobs in zip(known, others, strict=True)
        ]

    def task_results(self, parts: Sequence[TaskPart], out: Path | None) -> list[TaskResults]:
        """The results of each task's part, for the folder `out`."""
        return [
            results_of(task, self.split, part.rows, out).model_copy(
                update={key: getattr(part, key) for key in _BY_LABEL}
            )
            for task, part in zip(self.tasks, parts, strict=True)
        ]

    def stated(self, tasks: Sequence[TaskResults]) -> dict[str, Any]:
        """The keys of `ContestResults`, but for its `kind`."""
        return {
            "format": SCORE_FORMAT,
            "version": __version__,
            "references_edition": references_edition(),
            "digest": days_digest(tasks, self.secret_sha256, self.split),
            "split": self.split,
            "secret_sha256": self.secret_sha256,
            "limits": self.limits,
        }

    def columns(self, parts: Sequence[TaskPart]) -> Columns:
        """The episodes.parquet of each task's part."""
        by_task = [(task, part.rows) for task, part in zip(self.tasks, parts, strict=True)]
        usage = usage_columns([row for part in parts for row in part.rows])
        return columns_by_task(by_task) | usage

    def scores(
        self, entry: PlayedEntry, references: Sequence[TaskPart], out: Path | None
    ) -> tuple[Scores, list[TaskPart]]:
        """A submission's results.json for the folder `out`, and its parts with the references."""
        specs = [job.spec for job in entry.jobs]
        name = specs[0].label
        parts = [TaskPart.joined(pair) for pair in zip(entry.parts, references, strict=True)]
        tasks = [
            TaskScores(
                seed=None if self.secret else task._plan.seed,
                run=None if self.secret or out is None else _run_folder(task),
                **dict(results),
                **task_standing(name, part.rows),
                measures=measures_by_policy([part.rows], [part.training_cpu_s]),
            )
            for task, part, results in zip(
                self.tasks, parts, self.task_results(parts, out), strict=True
            )
        ]
        rows = [part.rows for part in parts]
        scores = Scores(
            **self.stated(tasks),
            kind="score",
            software=_software(),
            name=name,
            policy=specs[0].as_given,
            policy_files={file: sha256 for job in entry.jobs for file, sha256 in job.files.items()},
            fingerprint=self.fingerprint(specs),
            confinement=specs[0].confinement,
            tasks=tasks,
            **suite_standing(name, rows),
            measures=measures_by_policy(rows, [part.training_cpu_s for part in parts]),
        )
        return scores, parts

    def _published(self, task: Task, numbers: range) -> TaskPart | None:
        rows = stored_references(task, numbers) if self.split == "test" and not self.secret else []
        trainings = _published_trainings(task, dict.fromkeys(row.policy for row in rows))
        return TaskPart(rows, {}, {}, dict(trainings)) if rows else None

    def _part(
        self, jobs: Sequence[EvaluationJob], done: Mapping[EvaluationJob, list[EpisodeResult]]
    ) -> TaskPart:
        rows = [row for job in jobs for row in done[job]]
        if self.secret:
            rows = [row._replace(failure=withheld(row.failure)) for row in rows]
        return TaskPart(rows, **stated_training(jobs))


def _published_trainings(task: Task, names: Iterable[str]) -> Iterator[tuple[str, float]]:
    """The training times in the weights with which the published references played."""
    for name in names:
        weights = weights_of(name, task)
        if weights and (seconds := read_weights(weights)[0].training_cpu_s) is not None:
            yield name, seconds


def write_score(
    entry: PlayedEntry,
    scores: Scores,
    episodes: Columns,
    checkpoint: Checkpoint,
    folder: Path,
    final: Path,
) -> None:
    """Write a scored submission into `folder`, which will be renamed to `final`."""
    folder.mkdir(parents=True, exist_ok=True)
    for job, part, task in zip(entry.jobs, entry.parts, scores.tasks, strict=True):
        if task.run:
            write_run([job], part.rows, checkpoint, folder / task.run, final / task.run)
    write_results(folder, scores, to_table(episodes))


def _run_folder(task: Task) -> str:
    return f"{RUNS_FOLDER}/{task.instance.id}--{task._folder_name}"


@cache
def _software() -> dict[str, str]:
    return {"python": platform.python_version()} | {n: metadata.version(n) for n in _LIBRARIES}
