"""Playing a board or a score on its hidden days again, and comparing every episode."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import pyarrow as pa

from ridebench.common.columns import Columns, to_table
from ridebench.common.errors import InputError, counted, printable, track
from ridebench.common.output import file_sha256
from ridebench.common.text_table import text_table
from ridebench.common.version import __version__
from ridebench.instance.instance import Instance
from ridebench.scoring.board_results import BoardEntry, BoardResults, board_title
from ridebench.scoring.breakdown import Subject
from ridebench.scoring.checkpoint import Checkpoint, checkpoint_for
from ridebench.scoring.contest import Contest, Secret, TaskPart, read_secret
from ridebench.scoring.entries import Admission, Entrant
from ridebench.scoring.failures import cause_of
from ridebench.scoring.isolation.remote import CannotConfineError
from ridebench.scoring.isolation.sandbox import Sandbox
from ridebench.scoring.policy_spec import PolicySpec
from ridebench.scoring.results import (
    EPISODES_FILE,
    Usage,
    episode_columns,
    with_interval,
    write_events,
)
from ridebench.scoring.runner import EvaluationJob, episode_workers, kept_logs, run_jobs
from ridebench.scoring.stored import StoredTask, has_task
from ridebench.scoring.stored_board import open_board
from ridebench.scoring.suite_results import ContestResults, Scores
from ridebench.scoring.verification import Verification

_Path = str | os.PathLike[str]


class RepeatVerification(Verification):
    """Of results on hidden days. `episodes` are those that were played again, if any were."""

    def __init__(
        self, stated: BoardResults | Scores, problems: list[str], episodes: Columns | None = None
    ) -> None:
        title = (
            f"{stated.name} on hidden days" if isinstance(stated, Scores) else board_title(stated)
        )
        if episodes is not None and problems and stated.version != __version__:
            problems.append(f"it was scored by ridebench {stated.version}; try that version")
        super().__init__(title, problems, physics_only=False)
        self._stated = stated
        self._episodes = episodes or episode_columns([])

    def _verdict(self) -> str:
        """With what was played, for a reader to hold against what was announced."""
        stated = self._stated
        if isinstance(stated, BoardResults):
            sources = {entry.name: entry.policy for entry in stated.entries}
            standing = [(r.name, str(r.rank or "failed"), r.score) for r in stated.ranking]
        else:
            sources = {stated.name: stated.policy}
            standing = [(stated.name, str(stated.rank), stated.suite[stated.name])]
        table = [["rank", "policy", "played from", "suite score"]] + [
            [rank, printable(name), printable(sources.get(name, "")), with_interval(s, ".2f", 100)]
            for name, rank, s in standing
        ]
        tasks = [
            f"{t.instance}:{t.setting}, {counted(t.episodes, 'episode')}" for t in stated.tasks
        ]
        limits = ", ".join(f"{key} {value:g}" for key, value in stated.limits)
        lines = [
            "played again and verified; only times and memory are unchecked",
            text_table(table, left=3),
            "",
            *(f"Task: {task}" for task in tasks),
            f"Limits: {limits}",
            f"SHA-256 of the secret: {stated.secret_sha256}",
        ]
        return "\n".join(lines)

    def _table(self) -> pa.Table:
        return to_table({k: v for k, v in self._episodes.items() if k not in Usage._fields})

    def _breakdown(self, subject: Subject) -> pa.Table:
        raise InputError(f"Hidden days leave no events, so there is no table of {subject}.")

    def _details(self) -> dict[str, Any]:
        return self._stated.model_dump(include={"digest", "secret_sha256", "limits"})


def repeat(
    folder: Path,
    moved: Sequence[Instance],
    secret_file: _Path,
    allow: _Path | Iterable[_Path],
    env: str | Iterable[str],
    trust: bool,
    jobs: int,
    scheduler: str | None,
) -> RepeatVerification:
    """What the folder says of confinement is never followed: only the caller widens it."""
    stored = open_board(folder, moved)
    stated, entries, scores = stored.results, stored.entries, stored.scores
    if stated.secret_sha256 is None:
        raise InputError(f"{folder} was not scored on hidden days. Leave out --secret-file.")
    secret = read_secret(secret_file)
    if problems := [*stored.problems(), *_unlike_contest(stated, stored.tasks, secret)]:
        return RepeatVerification(stated, problems)
    numbers = [range(task.stated.episodes) for task in stored.tasks]
    contest = Contest(
        [t.task() for t in stored.tasks], numbers, stated.split, stated.limits, secret
    )
    sandbox = Sandbox.of(allow, env, [folder.resolve(), secret.path])
    with (
        episode_workers(jobs, scheduler) as workers,
        TemporaryDirectory() as copies,
        checkpoint_for(None, overwrite=False) as checkpoint,
    ):
        admission = Admission(contest, sandbox, trust, Path(copies))
        admission = admission.among(entry.policy for entry in entries)
        entrants = []
        for entry in track(entries, "Loading"):
            own = scores[entry.name].results if entry.name in scores else None
            entrant, found = _admitted(entry, own, admission)
            problems += [f"{entry.name}: {text}" for text in found]
            entrants += [entrant] if own else []
        if problems:
            return RepeatVerification(stated, problems)
        specs = [[replace(spec, label=str(one.label)) for spec in one.specs] for one in entrants]
        played, references = contest.play(specs, {}, workers, checkpoint)
    parts = [
        TaskPart.joined([*(one.parts[at] for one in played), others])
        for at, others in enumerate(references)
    ]
    for task, part in zip(stored.tasks, parts, strict=True):
        problems += [f"{task.title}: {text}" for text in _unlike_replay(task, part)]
    return RepeatVerification(stated, problems, contest.columns(parts))


class PlayedAgain(NamedTuple):
    """What came of playing an entry on the first days of a task."""

    events: Path | None
    why_not: str = ""
    """Why it has no events."""


def first_days_again(
    folder: Path,
    moved: Sequence[Instance],
    episodes: Mapping[str, int],
    secret: Secret,
    sandbox: Sandbox,
    trust: bool,
    scratch: Path,
) -> dict[tuple[str, str], PlayedAgain]:
    """Play so many `episodes` of the tasks with those digests, and keep the events in `scratch`.

    The folder must have no problems. Its entries are admitted as by `repeat`, but one that cannot
    be, or that plays otherwise, stops no other. The result's keys are a digest and an entry's name.
    """
    stored = open_board(folder, moved)
    stated, entries, scores = stored.results, stored.entries, stored.scores
    tasks = [task for task in stored.tasks if task.stated.task_digest in episodes]
    digests = [task.stated.task_digest for task in tasks]
    numbers = [range(episodes[digest]) for digest in digests]
    contest = Contest([t.task() for t in tasks], numbers, stated.split, stated.limits, secret)
    found: dict[tuple[str, str], PlayedAgain] = {}
    checkpoint = Checkpoint(scratch)
    with episode_workers(1, None) as workers, TemporaryDirectory() as copies:
        admission = Admission(contest, sandbox, trust, Path(copies))
        admission = admission.among(entry.policy for entry in entries)
        jobs = {}
        for entry in track([one for one in entries if one.name in scores], "Loading"):
            specs, why_not = _specs_to_play(entry, scores[entry.name].results, admission)
            found |= {(digest, entry.name): PlayedAgain(None, why_not) for digest in digests}
            for task, hidden, some, spec in zip(tasks, contest.tasks, numbers, specs, strict=False):
                jobs[EvaluationJob(hidden, stated.split, some, spec)] = task
        by_task = sorted(jobs, key=lambda job: job.task.name)
        done = run_jobs(by_task, workers, checkpoint, keep_going=True)
    for job, task in jobs.items():
        events = scratch / f"{job.token}.parquet"
        if any(task.unlike(done[job], "the same days")):
            played = PlayedAgain(None, "It now plays otherwise than when it was scored.")
        else:
            write_events(events, kept_logs([job], checkpoint))
            played = PlayedAgain(events)
        found[task.stated.task_digest, job.spec.label] = played
    return found


def _specs_to_play(
    entry: BoardEntry, stated: Scores, admission: Admission
) -> tuple[list[PolicySpec], str]:
    """One for each task; or none, and why."""
    try:
        entrant, problems = _admitted(entry, stated, admission)
    except CannotConfineError:
        raise
    except InputError as error:
        return [], str(error)
    if problems:
        return [], f"It is not played again: {problems[0].rstrip('.')}."
    return [replace(spec, label=entry.name) for spec in entrant.specs], ""


def _unlike_contest(
    stated: ContestResults, tasks: Sequence[StoredTask], secret: Secret
) -> Iterator[str]:
    if secret.sha256 != stated.secret_sha256:
        yield (
            f"it was scored with a secret whose SHA-256 is {stated.secret_sha256}, but that of "
            f"{secret.path.name} is {secret.sha256}. Every byte counts, even a final newline"
        )
    for task in tasks:
        if task.instance and not has_task(task.instance, task.stated):
            yield f"{task.title}: the setting does not have the stated digest"
        if task.stated.episode_numbers is not None:
            yield f"{task.title}: its episodes are not the first ones"


def _admitted(
    entry: BoardEntry, stated: Scores | None, admission: Admission
) -> tuple[Entrant, list[str]]:
    """An entry as it is here, and how it differs from the one that was scored."""
    if stated is not None:
        admission = _as_stated(admission, stated)
    entrant = admission.entrant(entry.policy, entry.name)
    # Only the very files that were scored are run.
    if found := list(_unlike_files(entrant.files, (stated or entry).policy_files)):
        return entrant, found
    admission.try_to_start(entrant)
    if stated is not None and entrant.error:
        return entrant, [f"it has scores, but cannot be loaded here. {entrant.error}"]
    if stated is None and not entrant.error:
        return entrant, ["the board says that it cannot be loaded, but it can"]
    return entrant, []


def _as_stated(admission: Admission, stated: Scores) -> Admission:
    """Of what the caller allows, an entry gets what it had."""
    had, sandbox = stated.confinement, admission.sandbox
    wanted = {f"--allow {path}": Path(path).expanduser().resolve() for path in had.allow}
    lacking = [flag for flag, path in wanted.items() if path not in sandbox.allowed]
    lacking += [f"--env {name}" for name in had.env if name not in sandbox.variables]
    if lacking:
        raise InputError(
            f"'{stated.name}' was scored with {printable(' '.join(lacking))}. If it may have that "
            "here too, give the same to this command."
        )
    if had.method == "trusted":
        return admission
    return replace(admission, sandbox=Sandbox.of(had.allow, had.env, sandbox.barred), trust=False)


def _unlike_files(here: dict[str, str], stated: dict[str, str]) -> Iterator[str]:
    for name in sorted(here.keys() - stated.keys()):
        yield f"{name} was not among its files when it was scored"
    for name, sha256 in stated.items():
        # An entry that joined its folder later can have taken a file from its own.
        if name not in here and not os.path.isfile(name):  # noqa: PTH113
            yield f"{name} is missing. Run this command in the folder in which `score` was run"
        elif (here.get(name) or file_sha256(Path(name))) != sha256:
            yield f"{name} is not the file that was scored"


def _unlike_replay(task: StoredTask, part: TaskPart) -> Iterator[str]:
    played = {row.policy for row in part.rows}
    for name in sorted(played ^ task.stated.policies.keys()):
        yield (
            f"the reference {name} is missing"
            if name in played
            else (f"{name} is neither an entry nor a reference that suits the task here")
        )
    stated = {(row.policy, row.episode): row for row in task.rows}
    for row in part.rows:
        if (theirs := stated.get((row.policy, row.episode))) is None:
            continue
        if row.failure != theirs.failure:
            then, now = (f"it {cause_of(r.failure)}" if r.failure else "" for r in (theirs, row))
            if then != now:
                yield (
                    f"{row.policy}, episode {row.episode}: {EPISODES_FILE} says that "
                    f"{then or 'it did not fail'}, but played again {now or 'it does not fail'}"
                )
                continue
        yield from list(task.unlike([row], "the same days"))[:1]
    if part.transfers != task.stated.transfers:
        yield "the stated transfers are not those of the policies' weights"
    if part.curves != task.stated.curves:
        yield "the stated learning curves are not those of the policies' weights"
