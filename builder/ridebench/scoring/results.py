"""A run: its results.json, its tables, and the summaries in them."""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Final, Literal, NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import Field, model_validator

from ridebench.common.columns import Array, Columns, to_arrow, to_frame
from ridebench.common.documents import CurvePoint, Document, TrainingSeconds
from ridebench.common.errors import counted
from ridebench.common.output import FolderKind
from ridebench.common.text_table import Overview, Shown
from ridebench.common.version import __version__
from ridebench.instance.manifest import EpisodeCount, Sha256
from ridebench.instance.rules import Rules
from ridebench.instance.tables import EVENT_KINDS, NO_REQUEST
from ridebench.instance.task import Task
from ridebench.scoring.breakdown import BrokenDown, Subject, VerifiedFile, breakdown
from ridebench.scoring.statistics import (
    EXPLANATIONS,
    Estimate,
    NoInterval,
    RealDays,
    Sample,
    check_days,
    estimate,
    why_no_interval,
)
from ridebench.verifier.measures import Score

if TYPE_CHECKING:
    import pandas as pd

Split = Literal["train", "validation", "test"]
RUN_FORMAT: Final = 2
MEASURES: Final = tuple(field.name for field in dataclasses.fields(Score))
DEMAND: Final = ("requests", "offered", "vehicles")
"""The measures of an episode that no policy changes."""
MISHAPS: Final = ("cancelled", "late_pickups", "late_s")
"""The measures that only the rules of chance make more than 0."""
BASELINE: Final = "myopic"
RESULTS_FILE: Final = "results.json"
EPISODES_FILE: Final = "episodes.parquet"
EVENTS_FILE: Final = "events.parquet"
RUNS_FOLDER: Final = "runs"
RUN_FOLDER: Final = FolderKind("a run", RESULTS_FILE, [EPISODES_FILE, EVENTS_FILE])
_EVENTS_SCHEMA: Final = pa.schema(
    [
        ("policy", pa.string()),
        *((name, pa.int32()) for name in ("episode", "vehicle", "time_s", "decided_s")),
        ("kind", pa.string()),
        ("node", pa.int32()),
        ("request", pa.int32()),
    ]
)

# Times seldom repeat, so dictionaries of them would only make the file larger.
_ENCODING = {"use_dictionary": ["policy", "episode", "kind"], "write_statistics": ["episode"]}


class Usage(NamedTuple):
    """What a submission's process took, as its limits count it."""

    decisions: int = 0
    decision_seconds: float = 0.0
    """Of all those decisions."""
    longest_decision_s: float = 0.0
    memory_mb: float = 0.0
    """The most that was seen."""


class EpisodeResult(NamedTuple):
    """A row of episodes.parquet."""

    policy: str
    episode: int
    score: Score
    cpu_seconds: float = float("nan")
    failure: str = ""
    real_day: int | None = None
    """Stored in results.json, once for all policies."""
    unstated: Sequence[str] = ()
    """The measures that its file has no column for. They are NaN."""
    usage: Usage | None = None
    """Only a score stores it, and only of its submission."""


class Summary(Document):
    """One policy's means over the episodes."""

    episodes: int
    failed: int
    share: Estimate
    reward: Estimate
    daily_reward: Estimate
    """The reward of a mean day, if an episode has several; otherwise the reward."""
    served: Estimate
    mean_wait_s: Estimate
    empty_km: Estimate
    difference: Estimate | None
    """Its share less the baseline's, paired by episode."""


class TaskResults(Document):
    """Policies on the episodes of one task."""

    instance: str
    digest: Sha256
    """The instance's digest."""
    instance_paths: list[str]
    """Where an unpublished instance was: relative to this folder, and absolute."""
    setting: str
    """Its name, and in brackets any rules that were changed, as in default[vehicles=60]."""
    task_digest: Sha256
    episodes: EpisodeCount
    """How many episodes every policy met."""
    episode_numbers: list[Annotated[int, Field(ge=0, lt=2**31)]] | None = None
    """Their numbers, in rising order; null if they are the split's first."""
    real_days: RealDays
    """The real day of each episode, counted from 1970; null if the models drew the episodes."""
    no_interval: NoInterval | None
    """Why `low` and `high` are null, if they are."""
    policies: dict[str, Summary]
    transfers: dict[str, str]
    """Policies whose weights were trained on another task, and that task."""
    bound: float | None = None
    """The mean share of the best bound, where one is published for these episodes."""
    curves: dict[str, list[CurvePoint]] = Field(default={})
    """The learning curves of neural policies."""
    training_cpu_s: dict[str, TrainingSeconds] = Field(default={})
    """The CPU time of training, of the policies that state one. It is not verified."""

    @property
    def baselines(self) -> list[str]:
        """The policies without a stated difference. In sound results, that is the one baseline."""
        return [name for name, summary in self.policies.items() if summary.difference is None]

    @property
    def numbers(self) -> Sequence[int]:
        """The numbers of the episodes."""
        return self.episode_numbers or range(self.episodes)

    @model_validator(mode="after")
    def _lists_each_episode(self) -> Self:
        check_days(self.real_days, self.episodes)
        if len(self.numbers) != self.episodes or list(self.numbers) != sorted(set(self.numbers)):
            raise ValueError("'episode_numbers' must list each episode in order. Restore it.")
        return self


class _Versioned(Document):
    format: Literal[2]
    version: str
    """The version of ridebench."""


class ExternalLog(Document):
    """The log of another simulator, of which `verify` made a run."""

    file: str
    """Its name."""
    sha256: Sha256
    physics_only: bool
    """Whether only physics and service were checked, and not the allowed moves."""


class Results(TaskResults, _Versioned):
    """The results of a ridebench run."""

    rules: Rules
    split: Split
    baseline: str
    """The policy that differences refer to: `myopic`, whatever its label, or else the first."""
    policy_files: dict[str, dict[str, Sha256]] = Field(default={})
    """For each policy that has any, the hashes of the files of its code and weights."""
    external: ExternalLog | None = None
    """Null if ridebench's own engine played the episodes."""

    @classmethod
    def of(cls, task: Task, split: str, shared: TaskResults, **more: Any) -> Self:
        """Those of a task's results as a run of its own."""
        more |= {"rules": task.rules, "split": split, "baseline": shared.baselines[0]}
        return cls(format=RUN_FORMAT, version=__version__, **dict(shared), **more)


def baseline_of(policies: Sequence[str], preferred: Iterable[str] = ()) -> str:
    """The policy that the others are compared with: `myopic`, a preferred one, or the first."""
    return next(name for name in (BASELINE, *preferred, policies[0]) if name in policies)


def on_days(rows: Sequence[EpisodeResult], days: RealDays) -> list[EpisodeResult]:
    """The rows with their real days, which are given in order of episode."""
    numbers = sorted({row.episode for row in rows})
    day_of = {} if days is None else dict(zip(numbers, days, strict=True))
    return [row._replace(real_day=day_of.get(row.episode)) for row in rows]


def by_policy(rows: Sequence[EpisodeResult]) -> dict[str, list[EpisodeResult]]:
    """Each policy's rows, in order of appearance."""
    found: dict[str, list[EpisodeResult]] = {}
    for row in rows:
        found.setdefault(row.policy, []).append(row)
    return found


def sample_of(rows: Sequence[EpisodeResult], measure: str = "share") -> Sample:
    """A measure in one policy's episodes.

    Drawn episodes of one number count as one day in all tasks, as tasks can share their seed.
    """
    days = [("drawn", row.episode) if row.real_day is None else row.real_day for row in rows]
    return Sample([float(getattr(row.score, measure)) for row in rows], days)


def no_interval(*tasks: Sequence[EpisodeResult]) -> NoInterval | None:
    """Why a policy has no interval on one of the tasks, and so none on all of them together."""
    policies = (own for rows in tasks for own in by_policy(rows).values())
    return next(
        filter(None, (why_no_interval([r.real_day for r in own]) for own in policies)), None
    )


def summarise(
    results: Sequence[EpisodeResult], baselines: Iterable[str] = ()
) -> dict[str, Summary]:
    """A summary for each policy, in order of appearance."""
    policies = by_policy(results)
    baseline = baseline_of(list(policies), baselines)
    theirs = {result.episode: result for result in policies[baseline]}
    return {
        policy: _summary(rows, None if policy == baseline else theirs)
        for policy, rows in policies.items()
    }


def episode_columns(results: Sequence[EpisodeResult]) -> Columns:
    """The table episodes.parquet."""
    return {
        "policy": np.array([result.policy for result in results], object),
        "episode": np.array([result.episode for result in results], np.int32),
        **{name: np.array([getattr(r.score, name) for r in results]) for name in MEASURES},
        "cpu_seconds": np.array([result.cpu_seconds for result in results]),
        "failure": np.array([result.failure for result in results], object),
    }


def usage_columns(results: Sequence[EpisodeResult]) -> Columns:
    """The further columns of a score's episodes.parquet."""
    unknown = [math.nan] * len(Usage._fields)
    values = np.array([result.usage or unknown for result in results], float)
    return dict(zip(Usage._fields, values.T, strict=True))


def episode_result(row: Mapping[str, Any]) -> EpisodeResult:
    """A row of episodes.parquet, read back."""
    measures: dict[str, Any] = {
        name: math.nan if row.get(name) is None else row[name] for name in MEASURES
    }
    seconds, failure = row.get("cpu_seconds"), row.get("failure") or ""
    seconds = math.nan if seconds is None else seconds
    score, unstated = Score(**measures), [name for name in MEASURES if name not in row]
    used: list[Any] = [row.get(name) for name in Usage._fields]
    usage = None if None in used else Usage(*used)
    return EpisodeResult(
        row["policy"], row["episode"], score, seconds, failure, None, unstated, usage
    )


def same_result(one: EpisodeResult, other: EpisodeResult) -> bool:
    """Whether two rows agree in having failed, and in every measure that both state."""
    names = set(MEASURES).difference(one.unstated, other.unstated)
    return bool(one.failure) == bool(other.failure) and all(
        agree(getattr(one.score, name), getattr(other.score, name)) for name in names
    )


def agree(stated: object, actual: object) -> bool:
    """Whether a stated figure, or each of a dictionary or a list, is the actual one."""
    if stated == actual:
        return True
    if isinstance(stated, dict) and isinstance(actual, dict):
        return stated.keys() == actual.keys() and all(agree(stated[k], actual[k]) for k in actual)
    if isinstance(stated, list) and isinstance(actual, list):
        return len(stated) == len(actual) and all(map(agree, stated, actual))
    if isinstance(actual, float) and math.isnan(actual):
        return stated is None or stated != stated
    if isinstance(stated, int | float) and isinstance(actual, int | float):
        return math.isclose(stated, actual, rel_tol=1e-9, abs_tol=1e-12)
    return False


def _summary(rows: list[EpisodeResult], baseline: dict[int, EpisodeResult] | None) -> Summary:
    difference = None
    if baseline is not None:
        paired = [row for row in rows if row.episode in baseline]
        theirs = sample_of([baseline[row.episode] for row in paired])
        difference = estimate(*sample_of(paired).less(theirs))
    means = {
        name: estimate(*sample_of(rows, name)) for name in MEASURES if name in Summary.model_fields
    }
    failed = sum(bool(row.failure) for row in rows)
    return Summary(episodes=len(rows), failed=failed, difference=difference, **means)


def write_results(folder: Path, results: Document, episodes: pa.Table) -> None:
    """The two files that a run, a sweep, a score and a board all have."""
    pq.write_table(episodes, folder / EPISODES_FILE)
    results.write(folder / RESULTS_FILE)


def write_events(sink: Path | pa.NativeFile, logs: Iterable[tuple[str, int, Array]]) -> None:
    """Stream the log of each policy and episode into an events.parquet."""
    with pq.ParquetWriter(sink, _EVENTS_SCHEMA, compression="zstd", **_ENCODING) as writer:
        for log in logs:
            writer.write_table(_event_rows(*log))


def _event_rows(policy: str, episode: int, events: Array) -> pa.Table:
    count = len(events)
    arrays = {name: to_arrow(events[name]) for name in ("vehicle", "time_s", "decided_s", "node")}
    arrays |= {
        "policy": _labels([policy], np.zeros(count, np.int32)),
        "episode": to_arrow(np.full(count, episode, np.int32)),
        "kind": _labels(list(EVENT_KINDS), events["kind"]),
        "request": to_arrow(events["request"], valid=events["request"] != NO_REQUEST),
    }
    return pa.table([arrays[name] for name in _EVENTS_SCHEMA.names], schema=_EVENTS_SCHEMA)


def _labels(names: list[str], codes: Array) -> pa.Array:
    return to_arrow(np.array(names, object)).take(to_arrow(codes))


class Run(Shown, BrokenDown):
    """The verified scores of policies on a task's episodes, as `evaluate` returns them.

    Printing a run shows its table of means and intervals.
    """

    def __init__(
        self, task: Task, results: Results, rows: list[EpisodeResult], events: Path | pa.Buffer
    ) -> None:
        self._task = task
        self._results = results
        self._rows = rows
        self._events = VerifiedFile(events) if isinstance(events, Path) else events

    def _overview(self) -> Overview:
        results = self._results
        episodes = counted(results.episodes, f"{results.split} episode")
        fleet = f"{results.rules.vehicles:,} vehicles"
        fleet += f" and {results.rules.hires.vehicles:,} hired" if results.rules.hires else ""
        transfers = [f"\n{name} was trained on {task}." for name, task in results.transfers.items()]
        title = f"{results.instance}, setting {results.setting}, {fleet}, {episodes}, verified"
        scores = score_table(self._rows, results.bound, results.baselines)
        return Overview(title, scores.rows, scores.note + "".join(transfers))

    @property
    def results(self) -> dict[str, Any]:
        """The contents of results.json: means, intervals and paired differences."""
        return self._results.model_dump(mode="json")

    @cached_property
    def episodes(self) -> "pd.DataFrame":
        """A row for each policy and episode, as in episodes.parquet."""
        return to_frame(episode_columns(self._rows))

    @cached_property
    def events(self) -> "pd.DataFrame":
        """The event log, as in events.parquet."""
        return self._event_table().to_pandas().astype({"request": "Int32"})

    def _event_table(self) -> pa.Table:
        events = self._events
        with pq.ParquetFile(
            events.unchanged() if isinstance(events, VerifiedFile) else events
        ) as file:
            return file.read()

    def _breakdown(self, subject: Subject) -> pa.Table:
        # It imports DuckDB, which `evaluate` need not wait for.
        from ridebench.scoring.event_files import own_logs

        keys = [(row.policy, row.episode) for row in self._rows]
        logs = own_logs(self._event_table())
        return breakdown(subject, self._task, self._results.split, keys, logs)


def score_table(
    episodes: list[EpisodeResult], bound: float | None = None, baselines: Sequence[str] = ()
) -> Overview:
    """One line a policy, with 95% intervals on share, reward and the paired difference."""
    summaries = summarise(episodes, baselines)
    rows = [_cells(policy, summary, bound) for policy, summary in summaries.items()]
    uneven = len({summary.episodes for summary in summaries.values()}) > 1
    has_days = any(summary.daily_reward != summary.reward for summary in summaries.values())
    is_shown = {"lead": len(summaries) > 1, "to bound": bound is not None, "episodes": uneven}
    titles = {
        "lead": f"vs {baseline_of(list(summaries), baselines)}",
        "reward": "reward a day" if has_days else "reward",
    }
    keys = [key for key in rows[0] if is_shown.get(key, True)]
    table = [[titles.get(key, key) for key in keys], *([row[key] for key in keys] for row in rows)]
    note = interval_note(episodes, summaries)
    if uneven:
        note += " The policies ran different episodes: compare only the paired differences."
    return Overview("", table, note)


def interval_note(episodes: Sequence[EpisodeResult], summaries: dict[str, Summary]) -> str:
    """What the intervals are over, or why there are none."""
    notes = []
    if any(summary.share.low is not None for summary in summaries.values()):
        days = len({row.real_day for row in episodes} - {None})
        over = f" over {days} distinct real days" if days else ""
        notes.append(f"Means, +/- half the 95% interval{over}.")
    if why := no_interval(episodes):
        notes.append(EXPLANATIONS[why])
    return " ".join(notes)


def _cells(policy: str, summary: Summary, bound: float | None) -> dict[str, str]:
    return {
        "policy": f"{policy} ({summary.failed} failed)" if summary.failed else policy,
        "share %": with_interval(summary.share, ".2f", 100),
        "lead": with_interval(summary.difference, "+.2f", 100),
        "reward": with_interval(summary.daily_reward, ",.0f"),
        "served": _mean(summary.served, ",.0f"),
        "wait s": _mean(summary.mean_wait_s, ",.0f"),
        "empty km": _mean(summary.empty_km, ",.0f"),
        "to bound": gap(bound, summary.share),
        "episodes": str(summary.episodes),
    }


def gap(bound: float | None, share: Estimate) -> str:
    """The points by which a share is below a bound."""
    return "-" if bound is None or share.mean is None else f"{100 * (bound - share.mean):.2f}"


def _mean(estimate: Estimate | None, style: str, unit: float = 1) -> str:
    if estimate is None or estimate.mean is None:
        return "-"
    return format(estimate.mean * unit, style)


def with_interval(estimate: Estimate | None, style: str, unit: float = 1) -> str:
    """A mean and half its interval, in a format and a unit."""
    text = _mean(estimate, style, unit)
    if estimate is None or estimate.low is None or estimate.high is None:
        return text
    return f"{text} +/- {(estimate.high - estimate.low) / 2 * unit:{style.lstrip('+')}}"
