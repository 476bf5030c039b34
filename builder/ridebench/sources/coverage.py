"""Which days the files really cover, judged from their rows a day."""

import itertools
import math
from collections.abc import Mapping

_STRAY_SHARE = 0.1
# A run of empty days less likely than this is a hole in the files, not chance.
_LEAST_CHANCE = 0.001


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
