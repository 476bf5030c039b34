"""Which parts of a day the files cover, judged from their rows in each quarter of an hour."""

from collections.abc import Iterator, Sequence

import numpy as np

from ridebench.common.columns import Array
from ridebench.common.plurals import counted
from ridebench.common.progress import log
from ridebench.sources.clock import DAY_S, clock_text
from ridebench.sources.coverage import covered_days
from ridebench.sources.day_spans import SLOT_S, SLOTS, SlotSpans
from ridebench.sources.period import to_date

# Even if a third as many were due, chance would leave a stretch empty once in 1,000 times.
_FEWEST_MISSING = 20
# A few misdated rows do not fill a gap.
_STRAY_SHARE = 0.02
_MOST_PEERS = 8
# A date without peers is held to a city's quietest hours, which have this share of the mean rate.
_QUIETEST_SHARE = 0.1
# It needs enough rows to show that rate, and its times may be rounded to the hour.
_FEWEST_ROWS_ALONE, _FEWEST_SLOTS_ALONE = 100, 4
_DAYS_NAMED = 5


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
    for run in runs(own <= _STRAY_SHARE * np.median(peers, axis=0)):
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
