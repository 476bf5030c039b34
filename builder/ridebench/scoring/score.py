"""Scoring one submission or a board of many against the references, on public or hidden days."""

import glob
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from ridebench.common.errors import InputError, log, printable
from ridebench.common.workers import Workers
from ridebench.instance.instance import TaskLike, first_episodes
from ridebench.policies.registry import PolicyLike
from ridebench.scoring.board import BOARD_FOLDER, EarlierBoard, earlier_board, score_board
from ridebench.scoring.checkpoint import Checkpoint, checkpoint_for, resume_folder
from ridebench.scoring.contest import SCORE_FOLDER, Contest, read_secret, write_score
from ridebench.scoring.entries import Admission
from ridebench.scoring.isolation.entry_files import is_command
from ridebench.scoring.isolation.limits import Limits
from ridebench.scoring.isolation.sandbox import Sandbox
from ridebench.scoring.policy_spec import Policies, checked_label
from ridebench.scoring.runner import episode_workers
from ridebench.scoring.stored import kind_of
from ridebench.scoring.suite import chosen_suite
from ridebench.scoring.suite_results import Scorecard, SubmissionCard

_Path = str | os.PathLike[str]
_Given = list[tuple[str | None, PolicyLike]]


def score(
    policy: Policies,
    out: _Path | None = None,
    *,
    name: str | None = None,
    tasks: TaskLike | Iterable[TaskLike] | None = None,
    suite: _Path | None = None,
    split: str = "test",
    episodes: int | None = None,
    secret_file: _Path | None = None,
    start_limit: float | None = None,
    decision_limit: float | None = None,
    episode_limit: float | None = None,
    memory_limit: float | None = None,
    allow: _Path | Iterable[_Path] = (),
    env: str | Iterable[str] = (),
    trust: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    overwrite: bool = False,
) -> Scorecard:
    """Score submissions, each in a process of its own, and rank them among the reference policies.

    A file, a module or a command is confined: it reads only its own folder, writes only to a
    scratch folder, gets a clean environment and has no network. An episode in which it fails or
    passes a limit is scored as failed, and the others go on.

    Several submissions make a board, on which one that cannot be loaded gets a failed row. If
    `out` holds a board of the same contest, they are added to it, and only those that are new or
    have changed are played.

    Args:
        policy: The submission, in any of the forms that `evaluate` takes. For a board, give a
            list, a dictionary from labels to submissions, or a pattern such as
            "entries/*/policy.py:Entry".
        out: A folder to store the scores in. If the call is interrupted, the same call goes on
            where it stopped.
        name: The label of a single submission. The default is the policy's own name.
        tasks: One task or a list, each as `evaluate` takes it. The default is suite v2.
        suite: "v1", "v2", "papers", or a TOML file with the tasks, changed rules, episodes and
            limits, in place of `tasks`. The arguments below take the place of what it says.
        split: "test", or "validation" or "train" to try a contest on other days.
        episodes: How many of each task's first episodes to play. The default is all.
        secret_file: A file of at least 16 secret bytes. All policies then meet hidden days that
            are drawn from it, and no events are stored.
        start_limit: The seconds that a policy may take to start. The default is 60.
        decision_limit: The seconds that it may take for one decision. The default is 10.
        episode_limit: The seconds that it may take for an episode. The default is 600.
        memory_limit: The megabytes that its processes may use together. The default is 4096.
        allow: Further files or folders that it may read.
        env: The names of environment variables that it gets.
        trust: Whether to lift the confinement, and give the policy all your own rights.
        jobs: The number of worker processes. It changes no score.
        scheduler: The address of a Dask scheduler, to run the episodes on its cluster.
        overwrite: Whether to replace all earlier scores in `out`.

    Returns:
        The scorecard, with the scores on each task, the ranks and the failures.

    Raises:
        InputError: A name, file or argument cannot be used, a single policy cannot be loaded,
            `out` holds another contest, or this system cannot confine and `trust` is not set.
        VerificationError: The verifier rejected an episode that the engine produced.
    """
    chosen = chosen_suite(tasks, suite)
    asked = {
        "start_limit": start_limit,
        "decision_limit": decision_limit,
        "episode_limit": episode_limit,
        "memory_limit": memory_limit,
    }
    limits = dict(chosen.limits) | {key: value for key, value in asked.items() if value is not None}
    numbers = [
        first_episodes(task.instance, split, count if episodes is None else episodes)
        for task, count in zip(chosen.tasks, chosen.episodes, strict=True)
    ]
    secret = None if secret_file is None else read_secret(secret_file)
    contest = Contest(chosen.tasks, numbers, split, Limits.parse(limits, "The limits"), secret)
    given = _labelled(policy, name)
    held = None if out is None else kind_of(Path(out).expanduser())
    is_board = held == "board" or len(given) > 1 or given[0][1] is not policy
    kind = BOARD_FOLDER if is_board else SCORE_FOLDER
    may_replace = overwrite or (is_board and held in ("board", "score"))
    path = None if out is None else kind.check(out, may_replace)
    barred = [] if path is None else [path, resume_folder(path)]
    sandbox = Sandbox.of(allow, env, [*barred, secret.path] if secret else barred)
    with (
        nullcontext() if path is None else kind.claimed(path, may_replace),
        episode_workers(jobs, scheduler) as workers,
        TemporaryDirectory() as copies,
    ):
        earlier = earlier_board(path, contest, overwrite)
        admission = Admission(contest, sandbox, trust, Path(copies))
        with checkpoint_for(path, overwrite, outlasts_failure=is_board) as checkpoint:
            play = score_board if is_board else _score_one
            return play(given, admission, earlier, workers, checkpoint, path)


def _labelled(policy: Policies, name: str | None) -> _Given:
    given: _Given
    if isinstance(policy, Mapping):
        given = [(checked_label(label), source) for label, source in policy.items()]
    else:
        listed = [policy] if isinstance(policy, str) or not isinstance(policy, Iterable) else policy
        given = [(None, source) for one in listed for source in _matching(one)]
    if not given:
        raise InputError("No policy was given. Name one, such as file.py:Class.")
    if name is not None and len(given) > 1:
        raise InputError(
            "One name is given for several entries. Add them to the board one at a time, each "
            "with its --name; or in Python, give a dictionary from names to entries."
        )
    return given if name is None else [(checked_label(name), given[0][1])]


def _matching(source: PolicyLike) -> Iterator[PolicyLike]:
    """No shell expands a pattern that has a class after it."""
    place, _, name = source.rpartition(":") if isinstance(source, str) else ("", "", "")
    if "*" not in place or not place.endswith(".py") or is_command(source):
        yield source
    elif files := sorted(glob.glob(os.path.expanduser(place))):  # noqa: PTH111, PTH207
        folders = glob.glob(f"{Path(place).expanduser().parent}/")  # noqa: PTH207
        for folder in sorted({*map(Path, folders)} - {Path(file).parent for file in files}):
            log.warning(
                "%s has no %s, so it is no entry.", printable(str(folder)), Path(place).name
            )
        yield from (f"{file}:{name}" for file in files)
    else:
        raise InputError(f"No file matches {place}. Check the pattern, and the current folder.")


def _score_one(
    given: _Given,
    admission: Admission,
    earlier: EarlierBoard,
    workers: Workers,
    checkpoint: Checkpoint,
    path: Path | None,
) -> SubmissionCard:
    contest, [(name, source)] = admission.contest, given
    entrant = admission.entrant(source, name)
    admission.try_to_start(entrant)
    specs = [replace(spec, label=name or entrant.own_name) for spec in entrant.specs]
    [played], references = contest.play([specs], earlier.references, workers, checkpoint)
    scores, parts = contest.scores(played, references, path)
    episodes, rows = contest.columns(parts), [part.rows for part in parts]
    if path is not None:
        with SCORE_FOLDER.writing(path, overwrite=True) as folder:
            write_score(played, scores, episodes, checkpoint, folder, path)
    return SubmissionCard(scores, episodes, played.failures, rows)
