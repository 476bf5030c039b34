"""Migrating results.json from format 1.

That format names no real days, and its intervals take every episode for a day of its own. A suite
of unequal tasks has the mean of their intervals, and a rank counts every higher mean. A local
build of a published recipe has the published id. Its episodes.parquet lacks `LATER_MEASURES`.

A figure is replaced only if it is what the episodes gave under those rules. Any other stays as it
is stated, for `verify` and `report` to find.
"""

import statistics
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, Final

import numpy as np
from pydantic_core import to_jsonable_python

from ridebench.instance.catalogue import recipe_id, rightful_id
from ridebench.instance.instance import Instance
from ridebench.scoring.isolation.limits import TRUSTED
from ridebench.scoring.mean_measures import measures_by_policy
from ridebench.scoring.results import (
    MISHAPS,
    EpisodeResult,
    Results,
    TaskResults,
    agree,
    no_interval,
    on_days,
    summarise,
)
from ridebench.scoring.statistics import (
    UNKNOWN_DAY,
    Estimate,
    RealDays,
    Sample,
    estimate,
    estimate_over_tasks,
    paired,
    real_days,
)
from ridebench.scoring.suite_results import (
    Scores,
    suite_shares,
    suite_standing,
    task_standing,
)

LATER_MEASURES: Final = (
    "service_rate",
    "p90_wait_s",
    "mean_delay_s",
    "km",
    "occupancy",
    "worst_sector_service",
    *MISHAPS,
)
_Rows = list[EpisodeResult]
_Figures = dict[str, Any]
_UNDATED: _Figures = {"real_days": None, "no_interval": None}


def run_keys(old: _Figures) -> _Figures:
    """A run's results.json with the keys of format 2. `migrated_run` gives them their values."""
    return _UNDATED | old | {"format": 2}


def score_keys(old: _Figures) -> _Figures:
    """The same for a score."""
    added: _Figures = {"format": 2, "split": "test", "confinement": TRUSTED, "measures": {}}
    added |= dict.fromkeys(("references_edition", "fingerprint", "no_interval"))
    if isinstance(old.get("tasks"), list):
        added["tasks"] = [
            _UNDATED | task | {"measures": {}} if isinstance(task, dict) else task
            for task in old["tasks"]
        ]
    return old | added


def migrated_run(old: Results, rows: _Rows, instance: Instance | None) -> Results:
    """The run's results in today's format."""
    days = _days(instance, old.split, old.episodes)
    data = old.model_dump() | {"instance": _id(old, instance), "real_days": days}
    with _unless_damaged():
        dated = on_days(rows, days)
        was = {"policies": summarise(rows), "no_interval": None}
        now = {"policies": summarise(dated), "no_interval": no_interval(dated)}
        data = _renewed(data, was, now)
    return Results.model_validate(data)


def migrated_scores(
    old: Scores, rows: Sequence[_Rows], instances: Sequence[Instance | None]
) -> Scores:
    """The scores in today's format, given each task's rows and instance."""
    tasks, days = [], []
    for task, instance in zip(old.tasks, instances, strict=True):
        # Only the models draw hidden days.
        days.append(None if old.secret_sha256 else _days(instance, "test", task.episodes))
        tasks.append(task.model_dump() | {"instance": _id(task, instance), "real_days": days[-1]})
    data = old.model_dump() | {"tasks": tasks}
    with _unless_damaged():
        for n, some in enumerate(rows):
            was = _old_standing(old.name, [some]) | {"policies": summarise(some)}
            dated = on_days(some, days[n])
            now = {"policies": summarise(dated), "no_interval": no_interval(dated)}
            tasks[n] = _renewed(tasks[n], was, now | task_standing(old.name, dated))
            tasks[n]["measures"] = measures_by_policy([some], [{}])
        data["measures"] = measures_by_policy(rows, [{}] * len(rows))
        now = suite_standing(old.name, list(map(on_days, rows, days)))
        data = _renewed(data, _old_standing(old.name, rows), now)
    return Scores.parse(data, "A score of format 1")


@contextmanager
def _unless_damaged() -> Iterator[None]:
    """Damaged rows give no figures to compare, and the checks that follow name the damage."""
    with (
        suppress(ArithmeticError, LookupError, TypeError, ValueError),
        np.errstate(invalid="raise", over="raise"),
    ):
        yield


def _days(instance: Instance | None, split: str, episodes: int) -> RealDays:
    return real_days(instance, split, range(episodes)) if instance else [UNKNOWN_DAY] * episodes


def _id(old: TaskResults, instance: Instance | None) -> str:
    if instance and recipe_id(instance.id) == old.instance:
        return instance.id
    return rightful_id(old.instance, old.digest, {old.setting: old.task_digest})


def _renewed(stated: Any, was: Any, now: Any) -> Any:
    was, now = to_jsonable_python(was), to_jsonable_python(now)
    if all(isinstance(part, dict) for part in (stated, was, now)):
        return {k: _renewed(v, was[k], now[k]) if k in now else v for k, v in stated.items()}
    return now if agree(stated, was) else stated


def _old_standing(name: str, tasks: Sequence[_Rows]) -> _Figures:
    shares = suite_shares(tasks)
    suite = {label: _old_estimate(samples) for label, samples in shares.items()}
    return {
        "suite": suite,
        "differences": {
            label: _old_estimate(paired(shares[name], samples)) for label, samples in shares.items()
        },
        "rank": 1 + sum((other.mean or 0) > (suite[name].mean or 0) for other in suite.values()),
        "no_interval": None,
    }


def _old_estimate(samples: Sequence[Sample]) -> Estimate:
    if len({len(sample.values) for sample in samples}) == 1:
        return estimate(map(statistics.fmean, zip(*(s.values for s in samples), strict=True)))
    parts = [estimate_over_tasks([sample]).model_dump() for sample in samples]
    known = [key for key in Estimate.model_fields if all(part[key] is not None for part in parts)]
    return Estimate(**{key: statistics.fmean(part[key] for part in parts) for key in known})
