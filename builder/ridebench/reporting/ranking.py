"""Ranks and ties, from paired differences in share."""

from typing import NamedTuple

from ridebench.reporting.entries import Entry
from ridebench.reporting.merging import Field
from ridebench.scoring.days import NoInterval
from ridebench.scoring.results import baseline_of, no_interval
from ridebench.scoring.statistics import Estimate, estimate_over_tasks, paired, places


class Standing(NamedTuple):
    """A line of a leaderboard."""

    policy: str
    entries: list[Entry]
    rank: int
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
    def no_interval(self) -> NoInterval | None:
        """Why it has no intervals, and so only ties."""
        return no_interval(*(entry.rows for entry in self.standings[0].entries))

    @property
    def title(self) -> str:
        """What was ranked on."""
        tasks = self.field.tasks
        return f"Suite of {len(tasks)} tasks" if self.is_suite else tasks[0].title


def rank(field: Field) -> Leaderboard:
    """Rank a field, as `score` ranks a submission."""
    shares = {name: [entry.shares for entry in own] for name, own in field.policies.items()}
    baseline = baseline_of(list(shares))
    standings = [
        Standing(
            name,
            field.policies[name],
            *place,
            estimate_over_tasks(shares[name]),
            None
            if name == baseline
            else estimate_over_tasks(paired(shares[name], shares[baseline])),
        )
        for name, place in places(shares).items()
    ]
    return Leaderboard(field, baseline, standings)
