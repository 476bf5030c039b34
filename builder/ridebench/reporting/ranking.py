"""Ranks and ties, from paired differences in share."""

from itertools import accumulate, combinations
from typing import NamedTuple

import numpy as np

from ridebench.reporting.entries import Entry
from ridebench.reporting.merging import Field
from ridebench.scoring.results import baseline_of
from ridebench.scoring.statistics import Estimate, estimate_over_tasks


class Standing(NamedTuple):
    """A line of a leaderboard."""

    policy: str
    entries: list[Entry]
    rank: int
    """One more than the number of policies that beat it, but no better than the line above."""
    tied_with: list[str]
    share: Estimate
    difference: Estimate | None
    """Its share less the baseline's."""

    @property
    def failed(self) -> int:
        """The number of failed episodes."""
        return sum(bool(row.failure) for entry in self.entries for row in entry.rows)


class Leaderboard(NamedTuple):
    """A field in order of mean share."""

    field: Field
    baseline: str
    standings: list[Standing]

    @property
    def is_suite(self) -> bool:
        """Whether it spans several tasks."""
        return len(self.field.tasks) > 1

    @property
    def title(self) -> str:
        """What was ranked on."""
        tasks = self.field.tasks
        return f"Suite of {len(tasks)} tasks" if self.is_suite else tasks[0].title


def rank(field: Field) -> Leaderboard:
    """Rank a field. Two policies tie if the interval of their paired difference holds zero."""
    policies = field.policies
    shares = {
        name: estimate_over_tasks([e.values("share") for e in policies[name]]) for name in policies
    }
    order = sorted(policies, key=lambda name: -(shares[name].mean or 0))
    beaten_by = dict.fromkeys(order, 0)
    ties: dict[str, list[str]] = {name: [] for name in order}
    for higher, lower in combinations(order, 2):
        if _is_above_zero(_difference(policies[higher], policies[lower])):
            beaten_by[lower] += 1
        else:
            ties[higher].append(lower)
            ties[lower].append(higher)
    # Else a poor policy would rank first by being too erratic to be beaten.
    ranks = dict(zip(order, accumulate((1 + beaten_by[name] for name in order), max), strict=True))
    baseline = baseline_of(list(policies))
    standings = [
        Standing(
            name,
            policies[name],
            ranks[name],
            ties[name],
            shares[name],
            None if name == baseline else _difference(policies[name], policies[baseline]),
        )
        for name in order
    ]
    return Leaderboard(field, baseline, standings)


def _difference(one: list[Entry], other: list[Entry]) -> Estimate:
    pairs = zip(one, other, strict=True)
    return estimate_over_tasks(
        [np.subtract(a.values("share"), b.values("share")).tolist() for a, b in pairs]
    )


def _is_above_zero(difference: Estimate) -> bool:
    """With one episode there is no interval, and the mean decides."""
    least = difference.mean if difference.low is None else difference.low
    return least is not None and least > 0
