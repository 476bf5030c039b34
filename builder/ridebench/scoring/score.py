"""Scoring a submission against the reference policies."""

import os
from collections.abc import Iterable
from contextlib import closing, nullcontext
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Final

import pyarrow.parquet as pq

from ridebench.common.columns import to_table
from ridebench.common.errors import InputError
from ridebench.common.output import LITTER, FolderKind
from ridebench.common.submission_limits import DECISION_S, EPISODE_S, MEMORY_MB, START_S
from ridebench.common.workers import open_workers
from ridebench.instance.catalogue import PAPERS_FILE, SUITE_FILE
from ridebench.instance.hidden import HiddenTask
from ridebench.instance.instance import Task, first_episodes
from ridebench.instance.suite import TaskLike, load_tasks, read_suite
from ridebench.policies.loading import NAMES, PolicyLike
from ridebench.scoring.checkpoint import Checkpoint, checkpoint_for, resume_folder
from ridebench.scoring.contest import Contest, contest_on, scorecard_of
from ridebench.scoring.entrants import load_submission
from ridebench.scoring.matches import play_matches
from ridebench.scoring.recording import write_run
from ridebench.scoring.run import EPISODES_FILE, RESULTS_FILE, RUN_FOLDER
from ridebench.scoring.score_results import (
    RUNS_FOLDER,
)
from ridebench.scoring.scorecard import Scorecard
from ridebench.scoring.secret import Secret, read_secret
from ridebench.scoring.submissions.limits import Limits
from ridebench.scoring.submissions.sandbox import Sandbox

_FOLDER: Final = FolderKind("a scored submission", RESULTS_FILE, [EPISODES_FILE, RUNS_FOLDER])
_LONGEST_NAME = 200
_Path = str | os.PathLike[str]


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
    """Run a policy in a process of its own, verify every episode, and rank it.

    `tasks` are INSTANCE or "INSTANCE:SETTING"; or `suite` is a TOML file of them, or "papers"; by
    default suite v1 is run. With `secret_file`, all policies meet hidden days drawn from it.
    Limits are in seconds and megabytes. A failed episode is scored, and listed in `failures`.

    A file, a module or a command is confined: it reads its own folder and the paths in `allow`,
    gets only the variables named in `env`, and has no network. `trust` gives it your own rights.
    """
    times = {
        "start_limit": start_limit,
        "decision_limit": decision_limit,
        "episode_limit": episode_limit,
    }
    limits = Limits.parse(times | {"memory_limit": memory_limit}, "The limits")
    secret = None if secret_file is None else read_secret(secret_file)
    chosen = _chosen_tasks(tasks, suite, secret)
    numbers = [first_episodes(task.instance, "test", episodes) for task in chosen]
    name = None if name is None else _checked_name(name)
    path = None if out is None else _checked_folder(out, overwrite)
    barred = [] if path is None else [path, resume_folder(path)]
    barred += [] if secret_file is None else [Path(secret_file).expanduser().resolve()]
    sandbox = Sandbox.of(
        [allow] if isinstance(allow, str | os.PathLike) else allow,
        [env] if isinstance(env, str) else env,
        barred,
    )
    with (
        nullcontext() if path is None else _FOLDER.claimed(path, overwrite),
        closing(open_workers(jobs, scheduler)) as workers,
        TemporaryDirectory() as copies,
    ):
        entrants = load_submission(policy, chosen, limits, sandbox, trust, Path(copies))
        label = name or entrants[0].label
        label = f"submitted-{label}" if label in NAMES else label
        contests = [
            contest_on(task, some, replace(entrant, label=label), secret)
            for task, some, entrant in zip(chosen, numbers, entrants, strict=True)
        ]
        with checkpoint_for(path, overwrite) as checkpoint:
            matches = [match for one in contests for match in (one.own, *one.others)]
            play_matches(matches, workers, checkpoint, keep_going=True)
            card = scorecard_of(contests, checkpoint, limits, secret, path)
            if path is not None:
                _write(card, contests, checkpoint, path, overwrite)
    return card


def _chosen_tasks(
    tasks: TaskLike | Iterable[TaskLike] | None, suite: _Path | None, secret: Secret | None
) -> list[Task]:
    if tasks is not None and suite is not None:
        raise InputError("Both tasks and a suite are given. Give only one.")
    file = PAPERS_FILE if suite == "papers" else suite or SUITE_FILE
    chosen = read_suite(file) if tasks is None else load_tasks(tasks)
    return chosen if secret is None else [HiddenTask.of(task, secret.seed) for task in chosen]


def _checked_name(given: str) -> str:
    name = " ".join(given.encode(errors="replace").decode().split())
    if not 0 < len(name) <= _LONGEST_NAME:
        raise InputError(f"The name has {len(name)} characters. Give 1 to {_LONGEST_NAME}.")
    if name in NAMES:
        raise InputError(f"'{name}' is the name of a reference policy. Choose another.")
    return name


def _checked_folder(out: _Path, overwrite: bool) -> Path:
    path = _FOLDER.check(out, overwrite)
    for run in path.glob(f"{RUNS_FOLDER}/*"):
        if run.name not in LITTER:
            RUN_FOLDER.check(run, overwrite)
    return path


def _write(
    card: Scorecard, contests: list[Contest], checkpoint: Checkpoint, path: Path, overwrite: bool
) -> None:
    with _FOLDER.writing(path, overwrite) as folder:
        for contest in contests:
            if contest.own.keeps_events:
                (folder / contest.run).mkdir(parents=True)
                write_run([contest.own], checkpoint, folder / contest.run, path / contest.run)
        pq.write_table(to_table(card._episodes), folder / EPISODES_FILE)
        card._scores.write(folder / RESULTS_FILE)
