"""The days and hours that trip files cover."""

import itertools
import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from ridebench.common.columns import Array
from ridebench.common.errors import counted, log
from ridebench.sources.filters import DropReason
from ridebench.sources.read import DAY_S, EPOCH, clock_text
from ridebench.sources.staging import SLOT_S, SLOTS, SlotSpans, Tally

_STRAY_SHARE = 0.1
# A run of empty days less likely than this is a hole in the files, not chance.
_LEAST_CHANCE = 0.001
# Even if a third as many were due, chance would leave a stretch empty once in 1,000 times.
_FEWEST_MISSING = 20
# A few misdated rows do not fill a gap.
_STRAY_SLOT_SHARE = 0.02
_MOST_PEERS = 8
# A date without peers is held to a city's quietest hours, which have this share of the mean rate.
_QUIETEST_SHARE = 0.1
# It needs enough rows to show that rate, and its times may be rounded to the hour.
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
            if day is not None and verdict > DropReason.NO_TIME:
                rows[day] += count
        return cls(dates, weekdays, covered_days(rows))

    def chosen(self) -> list[int]:
        """The covered days that the recipe asks for, in order."""
        return [day for day in sorted(self.covered) if self.verdict(day) is DropReason.KEPT]

    def verdict(self, day: int | None) -> DropReason:
        """What its day alone means for a row."""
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
        for (day, verdict, repairs), count in tally.items():
            result[day, min(verdict, self.verdict(day)), repairs] += count
        return +result


def day_cover(slots: SlotSpans, days: Sequence[int], day_start_s: int) -> Array:
    """For each of `days`, the share of each slot of the clock that the files cover.

    Before `day_start_s` on the clock, a day has the slots of the next date.
    """
    if not days:
        return np.zeros((0, SLOTS))
    day, rows, first, last = np.array([(day, *span) for day, span in slots]).T
    dates, row = np.unique(day + (first < day_start_s), return_inverse=True)
    counts, lasts, firsts = (np.full((len(dates), SLOTS), fill) for fill in (0, 0, DAY_S))
    cell = (row, first // SLOT_S)
    np.add.at(counts, cell, rows)
    np.minimum.at(firsts, cell, first)
    np.maximum.at(lasts, cell, last)

    covered = covered_days(dict(zip(dates.tolist(), counts.sum(axis=1).tolist(), strict=True)))
    cover = {date: np.ones(SLOTS) for date in covered}
    solid = np.flatnonzero(np.isin(dates, list(covered)))
    for own in solid[np.isin(dates[solid], [*days, *(day + 1 for day in days)])]:
        peers = counts[_peers(dates, solid[solid != own], dates[own])]
        for gap in _gaps(counts[own], peers):
            _open(cover[dates[own]], gap, counts[own], firsts[own], lasts[own])

    early = np.clip(day_start_s / SLOT_S - np.arange(SLOTS), 0, 1)
    return np.array(
        [cover.get(day, 0) * (1 - early) + cover.get(day + 1, 0) * early for day in days]
    )


def is_covered(cover: Array) -> Array:
    """Whether enough of a slot is there to tell its rate."""
    return cover >= 0.5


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


def slots_of(hours: tuple[int, int]) -> Array:
    """A mask of the slots within these clock hours."""
    return np.isin(np.arange(SLOTS) * SLOT_S // 3600, range(*hours))


def _peers(dates: Array, others: Array, date: int) -> Array:
    """The nearest dates of the same weekday, or else of the same part of the week, or else any."""
    weekdays, weekday = (dates[others] + 3) % 7, (date + 3) % 7
    same, alike = others[weekdays == weekday], others[(weekdays < 5) == (weekday < 5)]
    peers = same if len(same) > 1 else alike if len(alike) else others
    return peers[np.argsort(np.abs(dates[peers] - date), kind="stable")[:_MOST_PEERS]]


def _gaps(own: Array, peers: Array) -> Iterator[Array]:
    """Empty stretches in which the peers have many rows. Hours that all lack are closed hours."""
    fewest_slots = 1 if len(peers) else _FEWEST_SLOTS_ALONE
    if not len(peers):
        if own.sum() < _FEWEST_ROWS_ALONE:
            return
        peers = np.full((1, SLOTS), _QUIETEST_SHARE * own[own > 0].mean())
    for run in runs(own <= _STRAY_SLOT_SHARE * np.median(peers, axis=0)):
        within = peers[:, run].sum(axis=1)
        if fewest_slots <= len(run) < SLOTS and within.max() >= _FEWEST_MISSING:
            # Less is due on a day that is quiet elsewhere too.
            level = (own.sum() - own[run].sum()) / max(np.median(peers.sum(axis=1) - within), 1)
            if np.median(within) * min(level, 1) >= _FEWEST_MISSING:
                yield run


def _open(cover: Array, gap: Array, counts: Array, firsts: Array, lasts: Array) -> None:
    """Take out a gap, which reaches to within one row's spacing of the rows on either side."""
    before, after = (gap[0] - 1) % SLOTS, (gap[-1] + 1) % SLOTS
    cover[gap] = 0
    for slot, silent_s in (
        (before, SLOT_S - 1 - lasts[before] % SLOT_S),
        (after, firsts[after] % SLOT_S),
    ):
        spacing_s = (SLOT_S - silent_s) / counts[slot]
        cover[slot] = max(cover[slot] - max(silent_s - spacing_s, 0) / SLOT_S, 0)
