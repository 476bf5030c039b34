"""The days that a recipe asks for, among those that the files cover."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from datetime import date, timedelta

from ridebench.sources.clock import EPOCH
from ridebench.sources.coverage import covered_days
from ridebench.sources.staging import Tally
from ridebench.sources.verdicts import Verdict


def to_date(day: int) -> date:
    """The date of a day counted from 1970."""
    return EPOCH + timedelta(day)


@dataclass(frozen=True)
class Period:
    """Days are counted from 1970, and weekdays from Monday."""

    dates: tuple[date, date]
    weekdays: Collection[int]
    covered: set[int]

    @classmethod
    def of(cls, tally: Tally, dates: tuple[date, date], weekdays: Collection[int]) -> "Period":
        """Find the covered days from all rows that have a time, wherever their trips go."""
        rows = Counter[int]()
        for (day, verdict, _), count in tally.items():
            if day is not None and verdict > Verdict.NO_TIME:
                rows[day] += count
        return cls(dates, weekdays, covered_days(rows))

    def chosen(self) -> list[int]:
        """The covered days that the recipe asks for, in order."""
        return [day for day in sorted(self.covered) if self.verdict(day) is Verdict.KEPT]

    def verdict(self, day: int | None) -> Verdict:
        """What its day alone means for a row."""
        if day is None:
            return Verdict.NO_TIME
        if not self.dates[0] <= to_date(day) <= self.dates[1]:
            return Verdict.OUTSIDE_DATES
        if to_date(day).weekday() not in self.weekdays:
            return Verdict.OTHER_WEEKDAY
        return Verdict.KEPT if day in self.covered else Verdict.STRAY_DAY

    def apply(self, tally: Tally) -> Tally:
        """The tally with each row under its first reason, those of its day included."""
        result: Tally = Counter()
        for (day, verdict, repairs), count in tally.items():
            result[day, min(verdict, self.verdict(day)), repairs] += count
        return +result
