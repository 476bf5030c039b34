"""Scoring a submission against the reference policies, on public or hidden days."""

import hashlib
import os
import platform
from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Final, NamedTuple

import pyarrow.parquet as pq

from ridebench.common.columns import to_table
from ridebench.common.errors import InputError, require_file
from ridebench.common.output import FolderKind
from ridebench.common.submission_limits import DECISION_S, EPISODE_S, MEMORY_MB, START_S
from ridebench.common.version import __version__
from ridebench.instance.catalogue import PAPERS_FILE, SUITE_FILE
from ridebench.instance.instance import TaskLike, first_episodes, load_tasks, read_suite
from ridebench.instance.streams import derive_seed
from ridebench.instance.task import Task
from ridebench.policies.registry import NAMES, PolicyLike
from ridebench.scoring.checkpoint import Checkpoint, checkpoint_for, resume_folder
from ridebench.scoring.evaluate import days_of, kept_rows, task_results, write_run
from ridebench.scoring.isolation.limits import Limits
from ridebench.scoring.isolation.sandbox import Sandbox
from ridebench.scoring.policy_spec import PolicySpec, checked_label, load_specs, load_submission
from ridebench.scoring.references import columns_by_task, stored_references
from ridebench.scoring.results import (
    EPISODES_FILE,
    RESULTS_FILE,
    RUN_FOLDER,
    RUNS_FOLDER,
    EpisodeResult,
    on_days,
)
from ridebench.scoring.runner import EvaluationJob, episode_workers, run_jobs
from ridebench.scoring.statistics import places
from ridebench.scoring.suite_results import (
    SCORE_FORMAT,
    Scorecard,
    Scores,
    TaskScores,
    days_digest,
    suite_shares,
    suite_standing,
    task_standing,
)

_FOLDER: Final = FolderKind(
    "a scored submission", RESULTS_FILE, [EPISODES_FILE], {RUNS_FOLDER: RUN_FOLDER}
)
_Path = str | os.PathLike[str]
_SAFE_BYTES = 16
_MOST_BYTES = 1_000_000
_REMEDY = "Make one with: openssl rand -hex 32 > FILE"
_LIBRARIES = ("numpy", "numba", "scipy", "highspy")


class Secret(NamedTuple):
    """The hash is published. The seed does not follow from it."""

    sha256: str
    seed: int


def _read_secret(file: str | os.PathLike[str]) -> Secret:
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
    return Secret(hashlib.sha256(content).hexdigest(), derive_seed("hidden days", content.hex()))


class _TaskJobs(NamedTuple):
    """The submission on one task, and the references: stored, or still to be played."""

    own: EvaluationJob
    stored: list[EpisodeResult]
    others: list[EvaluationJob]

    def rows(self, checkpoint: Checkpoint) -> list[EpisodeResult]:
        played = kept_rows([self.own, *self.others], checkpoint)
        return played + on_days(self.stored, days_of(self.own) if self.stored else None)

    @property
    def run(self) -> str:
        return f"{RUNS_FOLDER}/{self.own.task.instance.id}--{self.own.task._folder_name}"


def _jobs_on(task: Task, numbers: range, spec: PolicySpec, secret: Secret | None) -> _TaskJobs:
    """The jobs that rank `spec` on a task."""
    stored = [] if secret else stored_references(task, numbers)
    references = [] if stored else load_specs(None, task)
    others = [EvaluationJob(task, "test", numbers, one, keeps_events=False) for one in references]
    return _TaskJobs(EvaluationJob(task, "test", numbers, spec, secret is None), stored, others)


def _scorecard_of(
    by_task: list[_TaskJobs],
    checkpoint: Checkpoint,
    limits: Limits,
    secret: Secret | None,
    out: Path | None,
) -> Scorecard:
    """The scores of the jobs that have been played."""
    spec, rows = by_task[0].own.spec, [task_jobs.rows(checkpoint) for task_jobs in by_task]
    tasks = [_task_scores(one, some, out) for one, some in zip(by_task, rows, strict=True)]
    secret_sha256 = None if secret is None else secret.sha256
    source = spec.source
    kind = source if isinstance(source, type) else type(source)
    scores = Scores(
        format=SCORE_FORMAT,
        kind="score",
        version=__version__,
        software={"python": platform.python_version()}
        | {n: metadata.version(n) for n in _LIBRARIES},
        digest=days_digest(tasks, secret_sha256),
        name=spec.label,
        policy=source if isinstance(source, str) else f"{kind.__module__}:{kind.__qualname__}",
        policy_files={k: v for c in by_task for k, v in c.own.files.items()},
        limits=limits,
        confinement=spec.confinement,
        secret_sha256=secret_sha256,
        tasks=tasks,
        **suite_standing(spec.label, rows),
    )
    played = [task_jobs.own.task for task_jobs in by_task]
    episodes = columns_by_task(list(zip(played, rows, strict=True)))
    return Scorecard(scores, episodes, places(suite_shares(rows)))


def _task_scores(task_jobs: _TaskJobs, rows: list[EpisodeResult], out: Path | None) -> TaskScores:
    own = task_jobs.own
    is_hidden = own.task._hidden_seed is not None
    return TaskScores(
        seed=None if is_hidden else own.task._plan.seed,
        run=None if is_hidden or out is None else task_jobs.run,
        **dict(task_results([own, *task_jobs.others], rows, out)),
        **task_standing(own.spec.label, rows),
    )


def score(
    policy: PolicyLike,
    out: _Path | None = None,
    *,
    name: str | None = None,
    tasks: TaskLike | Iterable[TaskLike] | None = None,
    suite: _Path | None = None,
    episodes: int | None = None,
    secret_file: _Path | None = None,
    start_limit: float = START_S,
    decision_limit: float = DECISION_S,
    episode_limit: float = EPISODE_S,
    memory_limit: float = MEMORY_MB,
    allow: _Path | Iterable[_Path] = (),
    env: str | Iterable[str] = (),
    trust: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    overwrite: bool = False,
) -> Scorecard:
    """Score a submission in a process of its own, and rank it among the reference policies.

    A file, a module or a command is confined: it reads only its own folder, writes only to a
    scratch folder, gets a clean environment and has no network. An episode in which it fails or
    passes a limit is scored as failed, and the others go on.

    Args:
        policy: The submission, in any of the forms that `evaluate` takes.
        out: A folder to store the scores in. If the call is interrupted, the same call goes on
            where it stopped.
        name: The submission's label. The default is the policy's own name.
        tasks: One task or a list, each as `evaluate` takes it. The default is suite v1.
        suite: A TOML file that lists the tasks, or "papers", in place of `tasks`.
        episodes: How many of each task's first test episodes to play. The default is all.
        secret_file: A file of at least 16 secret bytes. All policies then meet hidden days that
            are drawn from it, and no events are stored.
        start_limit: The seconds that the policy may take to start.
        decision_limit: The seconds that it may take for one decision.
        episode_limit: The seconds that it may take for all decisions of an episode.
        memory_limit: The megabytes that its processes may use together.
        allow: Further files or folders that it may read.
        env: The names of environment variables that it gets.
        trust: Whether to lift the confinement, and give the policy all your own rights.
        jobs: The number of worker processes. It changes no score.
        scheduler: The address of a Dask scheduler, to run the episodes on its cluster.
        overwrite: Whether to replace earlier scores in `out`.

    Returns:
        The scorecard, with the scores on each task, the ranks and the failures.

    Raises:
        InputError: A name, file or argument cannot be used, the policy cannot be loaded, or this
            system cannot confine it and `trust` is not set.
        VerificationError: The verifier rejected an episode that the engine produced.
    """
    times = {
        "start_limit": start_limit,
        "decision_limit": decision_limit,
        "episode_limit": episode_limit,
    }
    limits = Limits.parse(times | {"memory_limit": memory_limit}, "The limits")
    secret = None if secret_file is None else _read_secret(secret_file)
    chosen = chosen_tasks(tasks, suite)
    if secret is not None:
        chosen = [task._on_hidden_days(secret.seed) for task in chosen]
    numbers = [first_episodes(task.instance, "test", episodes) for task in chosen]
    name = None if name is None else checked_label(name)
    path = None if out is None else _FOLDER.check(out, overwrite)
    barred = [] if path is None else [path, resume_folder(path)]
    barred += [] if secret_file is None else [Path(secret_file).expanduser().resolve()]
    sandbox = Sandbox.of(
        [allow] if isinstance(allow, str | os.PathLike) else allow,
        [env] if isinstance(env, str) else env,
        barred,
    )
    with (
        nullcontext() if path is None else _FOLDER.claimed(path, overwrite),
        episode_workers(jobs, scheduler) as workers,
        TemporaryDirectory() as copies,
    ):
        specs = load_submission(policy, chosen, limits, sandbox, trust, Path(copies))
        label = name or specs[0].label
        label = f"submitted-{label}" if label in NAMES else label
        by_task = [
            _jobs_on(task, some, replace(spec, label=label), secret)
            for task, some, spec in zip(chosen, numbers, specs, strict=True)
        ]
        with checkpoint_for(path, overwrite) as checkpoint:
            evaluations = [job for one in by_task for job in (one.own, *one.others)]
            run_jobs(evaluations, workers, checkpoint, keep_going=True)
            card = _scorecard_of(by_task, checkpoint, limits, secret, path)
            if path is not None:
                _write(card, by_task, checkpoint, path, overwrite)
    return card


def chosen_tasks(tasks: TaskLike | Iterable[TaskLike] | None, suite: _Path | None) -> list[Task]:
    """The tasks that `score` plays."""
    if tasks is not None and suite is not None:
        raise InputError("Both tasks and a suite are given. Give only one.")
    file = PAPERS_FILE if suite == "papers" else suite or SUITE_FILE
    return read_suite(file) if tasks is None else load_tasks(tasks)


def _write(
    card: Scorecard, by_task: list[_TaskJobs], checkpoint: Checkpoint, path: Path, overwrite: bool
) -> None:
    with _FOLDER.writing(path, overwrite) as folder:
        for task_jobs in by_task:
            if task_jobs.own.keeps_events:
                (folder / task_jobs.run).mkdir(parents=True)
                write_run([task_jobs.own], checkpoint, folder / task_jobs.run, path / task_jobs.run)
        pq.write_table(to_table(card._episodes), folder / EPISODES_FILE)
        card._scores.write(folder / RESULTS_FILE)
