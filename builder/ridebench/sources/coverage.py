"""The days that trip files cover, and the gaps within them.

Days are counted from 1970. A day is a date, unless episodes pass midnight: it then runs from their
start to that time on the next date. A slot is a quarter of an hour on the clock.
"""

import itertools
import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple, Self

import numpy as np

from ridebench.common.columns import Array
from ridebench.common.errors import counted, log
from ridebench.instance.travel import DAY_S
from ridebench.sources.clock import clock_text, to_date
from ridebench.sources.filters import DropReason
from ridebench.sources.staging import SLOT_S, SLOTS, SlotSpans, Tally

_STRAY_SHARE = 0.1
# A run of empty days less likely than this is a hole in the files, not chance.
_LEAST_CHANCE = 0.001
# Even if a third as many were due, chance would leave a stretch empty once in 1,000 times.
_FEWEST_MISSING = 20
# A few misdated rows do not fill a gap, nor cover hours of their own.
_STRAY_SLOT_SHARE, _FEWEST_ROWS_IN_A_STRETCH = 0.02, 10
_MOST_PEERS = 8
# A city's quietest hours have this share of its mean rate.
_QUIETEST_SHARE = 0.1
# A date without peers needs enough rows to show its rate, and its times may be rounded to the hour.
_FEWEST_ROWS_ALONE, _FEWEST_SLOTS_ALONE = 100, 4
_DAYS_NAMED = 5


def covered_days(rows: Mapping[int, int]) -> set[int]:
    """The days that are not stray, and the empty ones between them that a thin sample explains."""
    if not rows:
        return set()
    least = _STRAY_SHARE * _typical(rows)
    solid = {day: count for day, count in sorted(rows.items()) if count >= least}
    longest_gap = -math.log(_LEAST_CHANCE) / _daily_rate(solid)
    covered = set(solid)
    for day, following in itertools.pairwise(solid):
        if following - day - 1 <= longest_gap:
            covered.update(between for between in range(day, following) if between not in rows)
    return covered


def _typical(rows: Mapping[int, int]) -> int:
    """The size of the median trip's day, which no number of stray days can move far."""
    sizes = sorted(rows.values())
    half = sum(sizes) / 2
    totals = itertools.accumulate(sizes)
    return next(size for size, total in zip(sizes, totals, strict=True) if total >= half)


def _daily_rate(rows: Mapping[int, int]) -> float:
    """Rows a covered day, as the larger of two estimates that both err low."""
    total = sum(rows.values())
    # Poisson counts that are not zero have a mean at most one above their rate.
    return max(total / len(rows) - 1, total / (max(rows) - min(rows) + 1))


@dataclass(frozen=True)
class Period:
    """The days that a recipe asks for, with weekdays from Monday, and those that files cover."""

    dates: tuple[date, date]
    weekdays: Collection[int]
    covered: set[int]

    @classmethod
    def of(
        cls, slots: SlotSpans, dates: tuple[date, date], weekdays: Collection[int], day_start_s: int
    ) -> Self:
        """Find the covered days from all rows that have a time, wherever their trips go."""
        by_day, by_date = Counter[int](), Counter[int]()
        for day, span in slots:
            by_day[day] += span.rows
            by_date[day + (span.first < day_start_s)] += span.rows
        # A day that starts late on the files' last date has few rows, but is not stray.
        return cls(dates, weekdays, covered_days(by_day) | covered_days(by_date) & by_day.keys())

    def chosen(self) -> list[int]:
        """The covered days that the recipe asks for, in order."""
        return [day for day in sorted(self.covered) if self.reason(day) is DropReason.KEPT]

    def reason(self, day: int | None) -> DropReason:
        """The reason to drop a row that its day alone gives, or `KEPT`."""
        if day is None:
            return DropReason.NO_TIME
        if not self.dates[0] <= to_date(day) <= self.dates[1]:
            return DropReason.OUTSIDE_DATES
        if to_date(day).weekday() not in self.weekdays:
            return DropReason.OTHER_WEEKDAY
        return DropReason.KEPT if day in self.covered else DropReason.STRAY_DAY

    def apply(self, tally: Tally) -> Tally:
        """The tally with each row under its first reason, those of its day included."""
        result: Tally = Counter()
        for (day, reason, repairs), count in tally.items():
            result[day, min(reason, self.reason(day)), repairs] += count
        return +result


class DayCover(NamedTuple):
    """What the files cover of some days."""

    shares: Array
    """For each day, the share of each slot that is covered."""
    stray_slots: list[int]
    """The slots that have rows although they lie in a gap, counted from 1970."""


def day_cover(slots: SlotSpans, days: Sequence[int], day_start_s: int) -> DayCover:
    """The cover of `days`. Before `day_start_s` on the clock, each has the next date's slots."""
    if not days:
        return DayCover(np.zeros((0, SLOTS)), [])
    day, rows, first, last = np.array([(day, *span) for day, span in slots]).T
    dates, row = np.unique(day + (first < day_start_s), return_inverse=True)
    counts, lasts, firsts = (np.full((len(dates), SLOTS), fill) for fill in (0, 0, DAY_S))
    cell = (row, first // SLOT_S)
    np.add.at(counts, cell, rows)
    np.minimum.at(firsts, cell, first)
    np.maximum.at(lasts, cell, last)

    covered = covered_days(dict(zip(dates.tolist(), counts.sum(axis=1).tolist(), strict=True)))
    cover = {date: np.ones(SLOTS) for date in covered}
    is_solid, stray_slots = np.isin(dates, list(covered)), []
    for own in np.flatnonzero(np.isin(dates, days) | np.isin(dates - 1, days)):
        others = is_solid & (dates != dates[own])
        peers, twins = _like_dates(dates[others], counts[others], dates[own])
        gaps = _gaps(counts[own], peers, twins)
        shares = _cover_around(gaps, counts[own], firsts[own], lasts[own])
        if not is_solid[own]:
            shares *= _full_stretches(shares > 0, counts[own], peers)
        cover[dates[own]] = shares
        stray = np.flatnonzero((shares == 0) & (counts[own] > 0))
        stray_slots += (dates[own] * SLOTS + stray).tolist()

    early = np.clip(day_start_s / SLOT_S - np.arange(SLOTS), 0, 1)
    by_day = [cover.get(day, 0) * (1 - early) + cover.get(day + 1, 0) * early for day in days]
    return DayCover(np.array(by_day), stray_slots)


def _like_dates(dates: Array, counts: Array, date: int) -> tuple[Array, Array]:
    """The counts of a date's peers, and of its twins: the nearest dates of the same weekday.

    The peers are the twins if there are two, or else dates in the same part of the week, or any.
    """
    nearest = np.argsort(np.abs(dates - date), kind="stable")
    weekdays, weekday = (dates[nearest] + 3) % 7, (date + 3) % 7
    twins, alike = nearest[weekdays == weekday], nearest[(weekdays < 5) == (weekday < 5)]
    peers = twins if len(twins) > 1 else alike if len(alike) else nearest
    return counts[peers[:_MOST_PEERS]], counts[twins[:_MOST_PEERS]]


def _gaps(own: Array, peers: Array, twins: Array) -> Iterator[Array]:
    """Empty stretches in which rows are due. Those that all peers or all twins lack are closed."""
    fewest_slots = 1 if len(peers) else _FEWEST_SLOTS_ALONE
    if not len(peers):
        if own.sum() < _FEWEST_ROWS_ALONE:
            return
        peers = np.full((1, SLOTS), _QUIETEST_SHARE * own[own > 0].mean())
    with_rows = np.ma.masked_array(peers, peers == 0)
    usual = np.ma.median(with_rows, axis=0).filled(0)  # type: ignore[no-untyped-call]
    for run in runs(own <= _STRAY_SLOT_SHARE * usual):
        if fewest_slots <= len(run) < SLOTS and all(
            _are_due(run, own, like) for like in (peers, twins) if len(like)
        ):
            yield run


def _are_due(run: Array, own: Array, like: Array) -> bool:
    """Whether many rows are due in a stretch, by those of the `like` dates that have it."""
    within, whole = like[:, run].sum(axis=1), like.sum(axis=1)
    if within.max() < _FEWEST_MISSING:
        return False
    has_it = within >= _QUIETEST_SHARE * len(run) * whole / np.count_nonzero(like, axis=1)
    if has_it.any():
        within, whole = within[has_it], whole[has_it]
    # Less is due on a day that is quiet elsewhere too.
    level = (own.sum() - own[run].sum()) / max(np.median(whole - within), 1)
    return bool(np.median(within) * min(level, 1) >= _FEWEST_MISSING)


def _cover_around(gaps: Iterator[Array], counts: Array, firsts: Array, lasts: Array) -> Array:
    """A date's cover. A gap reaches to within one row's spacing of the rows on either side."""
    cover = np.ones(SLOTS)
    # A time that is rounded stands for a whole step.
    step_s = np.gcd.reduce([3600, *firsts, *lasts])
    for gap in gaps:
        before, after = (gap[0] - 1) % SLOTS, (gap[-1] + 1) % SLOTS
        cover[gap[max(step_s // SLOT_S - 1, 0) :]] = 0
        for slot, silent_s in (
            (before, SLOT_S - 1 - lasts[before] % SLOT_S),
            (after, firsts[after] % SLOT_S),
        ):
            spacing_s = max((SLOT_S - silent_s) / counts[slot], step_s)
            cover[slot] = max(cover[slot] - max(silent_s - spacing_s, 0) / SLOT_S, 0)
    return cover


def _full_stretches(between_gaps: Array, own: Array, peers: Array) -> Array:
    """A mask of the stretches in which a date with few rows is not stray: it was cut short."""
    is_full = np.zeros(SLOTS, bool)
    for run in runs(between_gaps):
        least = _STRAY_SHARE * peers[:, run].sum(axis=1).max()
        is_full[run] = own[run].sum() >= max(least, _FEWEST_ROWS_IN_A_STRETCH)
    return is_full


def gap_notes(days: Sequence[int], cover: Array, hours: tuple[int, int]) -> Iterator[str]:
    """Name the days that have a gap within `hours`."""
    lacking = ~is_covered(cover) & slots_of(hours)
    partial = np.flatnonzero(lacking.any(axis=1))
    if len(partial):
        named = [f"{to_date(days[n])} lacks {stretches_text(lacking[n])}" for n in partial.tolist()]
        more = ["and more"] * (len(named) > _DAYS_NAMED)
        note = (
            f"The files cover only part of {counted(len(named), 'day')}: "
            f"{'; '.join(named[:_DAYS_NAMED] + more)}."
        )
        log.warning("%s", note)
        yield note


def is_covered(cover: Array) -> Array:
    """Whether enough of a slot is there to tell its rate."""
    return cover >= 0.5


def slots_of(hours: tuple[int, int]) -> Array:
    """A mask of the slots within these clock hours."""
    return np.isin(np.arange(SLOTS) * SLOT_S // 3600, range(*hours))


def runs(mask: Array) -> list[Array]:
    """The stretches of slots in which `mask` holds. One may pass midnight."""
    order = np.roll(np.arange(len(mask)), -int(np.argmin(mask)))
    edges = np.flatnonzero(np.diff(mask[order], prepend=False, append=False))
    return [order[start:end] for start, end in edges.reshape(-1, 2)]


def stretches_text(mask: Array) -> str:
    """The slots in which `mask` holds, as clock times."""
    return " and ".join(
        f"{clock_text(run[0] * SLOT_S)} to {clock_text((run[-1] + 1) * SLOT_S)}"
        for run in runs(mask)
    )
