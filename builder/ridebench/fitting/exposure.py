"""Making up for the parts of days that the files lack."""

import numpy as np

from ridebench.common.columns import Array, Columns, concatenate, select
from ridebench.sources.day_spans import SLOTS
from ridebench.sources.gaps import is_covered, runs, slots_of

# Up to two hours that no day covers take the rates on either side. More would be invention.
_LONGEST_BRIDGE = 8


def known_slots(cover: Array, hours: tuple[int, int]) -> Array:
    """A mask of the slots within `hours` whose demand can be told from days with this `cover`."""
    known = slots_of(hours)
    seen = known & is_covered(cover.sum(axis=0))
    for hole in runs(known & ~seen):
        known[hole] = len(hole) <= _LONGEST_BRIDGE and seen.any()
    return known


def as_whole_days(counts: Columns, cover: Array, hours: tuple[int, int]) -> Columns:
    """The counts as they would be if every day covered every known slot."""
    days = cover.sum(axis=0)
    seen = slots_of(hours) & is_covered(days)
    counts = select(counts, seen[counts["slot"]])
    counts["trips"] = counts["trips"] * (len(cover) / days[counts["slot"]])
    parts = [counts]
    for hole in runs(known_slots(cover, hours) & ~seen):
        ends = (hole[0] - 1) % SLOTS, (hole[-1] + 1) % SLOTS
        sides = [side for side in ends if seen[side]]
        beside = select(counts, np.isin(counts["slot"], sides))
        beside["trips"] = beside["trips"] / len(sides)
        parts += [beside | {"slot": np.full_like(beside["slot"], slot)} for slot in hole]
    return concatenate(parts)
