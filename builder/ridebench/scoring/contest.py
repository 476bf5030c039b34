"""A submission beside the references, and the scores that follow."""

import platform
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from ridebench.common.version import __version__
from ridebench.instance.hidden import HiddenTask
from ridebench.instance.instance import Task
from ridebench.scoring.checkpoint import Checkpoint
from ridebench.scoring.entrants import Entrant, load_entrants
from ridebench.scoring.match import Match
from ridebench.scoring.recording import curves_of, days_of, transfers_of, ways_to
from ridebench.scoring.references import columns_by_task, stored_bound, stored_references
from ridebench.scoring.results import EpisodeResult, on_days
from ridebench.scoring.score_results import (
    RUNS_FOLDER,
    SCORE_FORMAT,
    Scores,
    TaskScores,
    days_digest,
)
from ridebench.scoring.scorecard import Scorecard
from ridebench.scoring.secret import Secret
from ridebench.scoring.standings import suite_shares, suite_standing, task_standing
from ridebench.scoring.statistics import places
from ridebench.scoring.submissions.limits import Limits

_LIBRARIES = ("numpy", "numba", "scipy", "highspy")


class Contest(NamedTuple):
    """The submission on one task, and the references: stored, or still to be played."""

    own: Match
    stored: list[EpisodeResult]
    others: list[Match]

    def rows(self, checkpoint: Checkpoint) -> list[EpisodeResult]:
        matches = [self.own, *self.others]
        played = [checkpoint.get(m, n).result for m in matches for n in m.numbers]
        return on_days(played + self.stored, days_of(self.own))

    @property
    def run(self) -> str:
        return f"{RUNS_FOLDER}/{self.own.task.instance.id}--{self.own.task.setting}"


def contest_on(task: Task, numbers: range, entrant: Entrant, secret: Secret | None) -> Contest:
    """The matches that rank `entrant` on a task."""
    stored = [] if secret else stored_references(task, numbers)
    references = [] if stored else load_entrants(None, task)
    others = [Match(task, "test", numbers, one, keeps_events=False) for one in references]
    return Contest(Match(task, "test", numbers, entrant, secret is None), stored, others)


def scorecard_of(
    contests: list[Contest],
    checkpoint: Checkpoint,
    limits: Limits,
    secret: Secret | None,
    out: Path | None,
) -> Scorecard:
    """The scores of contests that have been played."""
    entrant, rows = contests[0].own.entrant, [contest.rows(checkpoint) for contest in contests]
    tasks = [_task_scores(one, some, out) for one, some in zip(contests, rows, strict=True)]
    secret_sha256 = None if secret is None else secret.sha256
    source = entrant.source
    kind = source if isinstance(source, type) else type(source)
    scores = Scores(
        format=SCORE_FORMAT,
        kind="score",
        version=__version__,
        software={"python": platform.python_version()}
        | {n: metadata.version(n) for n in _LIBRARIES},
        digest=days_digest(tasks, secret_sha256),
        name=entrant.label,
        policy=source if isinstance(source, str) else f"{kind.__module__}:{kind.__qualname__}",
        policy_files={k: v for c in contests for k, v in c.own.files.items()},
        limits=limits,
        confinement=entrant.confinement,
        secret_sha256=secret_sha256,
        tasks=tasks,
        **suite_standing(entrant.label, rows),
    )
    played = [contest.own.task for contest in contests]
    episodes = columns_by_task(list(zip(played, rows, strict=True)))
    return Scorecard(scores, episodes, places(suite_shares(rows)))


def _task_scores(contest: Contest, rows: list[EpisodeResult], out: Path | None) -> TaskScores:
    task = contest.own.task
    is_hidden = isinstance(task, HiddenTask)
    return TaskScores(
        instance=task.instance.id,
        digest=task.instance.digest,
        instance_paths=ways_to(task.instance.path, out),
        setting=task.setting,
        task_digest=task.digest,
        seed=None if is_hidden else task._plan.seed,
        episodes=len(contest.own.numbers),
        real_days=days_of(contest.own),
        run=None if is_hidden or out is None else contest.run,
        transfers=transfers_of([contest.own, *contest.others]),
        bound=stored_bound(task, "test", len(contest.own.numbers)),
        curves=curves_of([contest.own, *contest.others]),
        **task_standing(contest.own.entrant.label, rows),
    )
