"""The real days of episodes. An interval is over distinct days, so some results have none."""

from collections.abc import Iterable, Sequence
from typing import Final, Literal

from ridebench.instance.instance import Instance

RealDays = list[int] | None
"""The real day of each episode, counted from 1970; None if the models drew the episodes."""
NoInterval = Literal["one episode", "one real day", "unknown days"]

UNKNOWN_DAY: Final = -(2**31)
"""Stands for every episode's day, if the days cannot be told."""
EXPLANATIONS: Final[dict[NoInterval, str]] = {
    "one episode": "One episode: no intervals.",
    "one real day": (
        "One real day: no intervals, as its episodes cannot show how much days differ."
    ),
    "unknown days": (
        "Unknown days: no intervals, as only the instance, which has moved, tells which episodes "
        "are of one real day."
    ),
}


def real_days(instance: Instance, split: str, numbers: Iterable[int]) -> RealDays:
    """The real days of those episodes."""
    days = [instance._real_day(split, number) for number in numbers]
    return [day for day in days if day is not None] or None


def check_days(days: RealDays, episodes: int) -> None:
    """Refuse stated days that are not one for each episode."""
    if days is not None and len(days) != episodes:
        raise ValueError("'real_days' must have a day for each episode. Restore the file.")


def why_no_interval(days: Sequence[int | None]) -> NoInterval | None:
    """Why episodes of those real days give no interval; None if they give one."""
    if len(days) == 1:
        return "one episode"
    if UNKNOWN_DAY in days:
        return "unknown days"
    return "one real day" if None not in days and len(set(days)) == 1 else None
