"""Trips that two files both hold, as a CSV and its Parquet copy or overlapping exports do."""

from collections.abc import Collection, Mapping
from itertools import combinations
from pathlib import Path

from ridebench.common.errors import InputError
from ridebench.common.tabular.workspace import Workspace
from ridebench.sources.day_spans import Spans
from ridebench.sources.period import to_date
from ridebench.sources.staging import StagedFile, scan_staged

# Different trips agree in time, places and measures far less often than this.
_FEWEST_REPEATS, _LEAST_SHARE = 10, 0.005
_ROWS_COMPARED = 200_000


def refuse_repeats(
    workspace: Workspace, files: Mapping[Path, StagedFile], chosen: Collection[int]
) -> None:
    """Refuse two files that share trips of the chosen days."""
    for (path, one), (other_path, other) in combinations(files.items(), 2):
        days = _overlapping_days(one.spans, other.spans, chosen)
        rows = min(sum(file.spans[day].rows for day in days) for file in (one, other))
        if rows < min(_FEWEST_REPEATS, one.tally.total(), other.tally.total()) or rows < 2:
            continue
        every = 1 + rows // _ROWS_COMPARED
        mine, theirs = (
            f"""SELECT day, second, origin, destination, seconds, meters, cents
            FROM {scan_staged(workspace, file.copy)}
            WHERE list_contains($1, day) AND second % {every} = 0 AND origin + destination >= 0"""
            for file in (one, other)
        )
        [(repeats, first)] = workspace.rows(
            f"SELECT count(*), min(day) FROM (({mine}) INTERSECT ({theirs}))", [days]
        )
        if repeats >= min(rows, max(_FEWEST_REPEATS, _LEAST_SHARE * rows / every)):
            raise InputError(
                f"{path} and {other_path} hold the same trips of {to_date(first)}, which would "
                "count twice. Leave one of them out, or remove their overlap."
            )


def _overlapping_days(one: Spans, other: Spans, chosen: Collection[int]) -> list[int]:
    shared = sorted(one.keys() & other.keys() & set(chosen))
    return [d for d in shared if one[d].first <= other[d].last and other[d].first <= one[d].last]
