"""Cleaning trips, with a count of what was dropped or repaired for each reason."""

import itertools
import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date
from fractions import Fraction
from pathlib import Path
from typing import Self

import duckdb
import numpy as np

from ridebench.common.columns import Array, Columns
from ridebench.common.errors import InputError, counted, log, track
from ridebench.common.tabular.archives import table_sha256
from ridebench.common.tabular.workspace import Workspace, blaming, open_workspace
from ridebench.sources.checks import require_settled
from ridebench.sources.clock import to_date
from ridebench.sources.config import Cleaning, Reading
from ridebench.sources.coverage import Period, day_cover, gap_notes
from ridebench.sources.diagnostics import NothingLeftError, layout_notes, repair_notes
from ridebench.sources.filters import DropReason, Repair, repaired_rows
from ridebench.sources.locate import Locator, place
from ridebench.sources.staging import (
    SLOT_S,
    SLOTS,
    Spans,
    StagedFile,
    Stager,
    Tally,
    count_rows,
    scan_staged,
)

# Different trips agree in time, places and measures far less often than this.
_FEWEST_REPEATS, _LEAST_REPEATED_SHARE = 10, 0.005
_ROWS_COMPARED = 200_000
# The rows among which the highest fares are cut.
_RANKED = (
    f"reason > {DropReason.TOP_FARE} AND repairs & {Repair.BAD_FARE} = 0 AND cents IS NOT NULL"
)


@dataclass(frozen=True)
class TripFile:
    """A file that was read."""

    name: str
    sha256: str
    rows: int
    layout: str


@dataclass(frozen=True)
class CleanTrips:
    """The trips that cleaning kept, and what became of the other rows."""

    connection: duckdb.DuckDBPyConnection
    """Has the view `kept`, in no fixed order. Its columns are integers: `day` (since 1970, local),
    `second` (of the day), `origin`, `destination`, `passengers`, and `seconds`, `meters` and
    `cents`, which may be NULL. The two ends are the locator's sites until they are `placed`.
    The columns of `reading.keep` follow as text, named `own_0` and so on.
    The view `training` has those that models may learn from: all, until they are `trained_on`."""
    files: list[TripFile]
    """Sorted by name."""
    rows: int
    kept: int
    dropped: dict[str, int]
    """Rows by the first reason that applies to them. Every reason is listed, in that order."""
    repaired: dict[str, int]
    """Kept rows by repair."""
    limits: dict[str, float | None]
    """The limits in force. `fare_cut` is the highest fare that `top_fare_share` left."""
    days: dict[date, int]
    """Kept trips on each chosen day that the files cover, in order."""
    cover: Array = field(compare=False)
    """For each of `days`, the share of each slot of the clock that the files cover."""
    notes: list[str]
    """Sentences for the manifest."""
    _cleaner: "_Cleaner" = field(repr=False, compare=False)

    def query(self, sql: str, **parameters: object) -> Columns:
        """The result of a query on the views `kept` and `training`."""
        result = self.connection.execute(sql, parameters).fetchnumpy()
        return {name: np.asarray(values) for name, values in result.items()}

    def every_row(self) -> str:
        """SQL for every row that was read, unrepaired, with its `reason` and its `repairs`.

        The other columns are those of `kept`. A row that was dropped before its ends were found
        in the area has neither.
        """
        cut = self.limits["fare_cut"]
        return self._cleaner.staged_rows.every_row(None if cut is None else round(cut * 100))

    def placed(
        self, pickup_nodes: Array, dropoff_nodes: Array, keeps_local: bool = False
    ) -> "CleanTrips":
        """The trips on nodes. Their view `kept` takes the place of this one's.

        Each array has a row of nodes for every site, of which a hash of the trip picks one. A
        node of -1 is outside the area. A trip within a node is dropped, unless `keeps_local`.
        """
        return self._cleaner.clean(
            self._cleaner.staged_rows.placed(pickup_nodes, dropoff_nodes, keeps_local)
        )

    def between(self, origin: Array, destination: Array) -> "CleanTrips":
        """The trips of these pairs of nodes. The others are dropped."""
        return self._cleaner.clean(self._cleaner.staged_rows.between(origin, destination))

    def trained_on(self, days: Collection[int]) -> "CleanTrips":
        """The trips with only those of `days`, counted from 1970, in the view `training`."""
        return self._cleaner.clean(replace(self._cleaner.staged_rows, training=sorted(days)))


@contextmanager
def clean_trips(
    files: Sequence[Path],
    *,
    reading: Reading,
    cleaning: Cleaning,
    dates: tuple[date, date],
    weekdays: Collection[int],
    locator: Locator,
    hours: tuple[int, int] = (0, 24),
    day_start_s: int = 0,
) -> Iterator[CleanTrips]:
    """Read and clean `files`. The trips can be queried until the block ends.

    `dates` are inclusive, `hours` are half-open, and weekday 0 is Monday. A day runs from
    `day_start_s` on the clock to that time on the next date.
    """
    require_settled(reading)
    hashes = _hash_all(files)
    cleaning = cleaning.in_any_currency() if reading.is_custom else cleaning
    with open_workspace() as workspace:
        log.info("Reading %s", counted(len(files), "trip file"))
        stager = Stager(workspace, reading, cleaning, dates, hours, locator, day_start_s)
        staged = {path: stager.stage(path) for path in track(hashes, "Reading")}

        tally: Tally = Counter()
        read, notes = [], set[str]()
        for path, file in staged.items():
            tally.update(file.tally)
            read.append(TripFile(path.name, hashes[path], file.tally.total(), file.layout.name))
            notes.update(layout_notes(file.layout, reading, locator), file.notes)
        log.info("Cleaning %s rows", f"{tally.total():,}")
        slots = [slot for file in staged.values() for slot in file.slots]
        period = Period.of(slots, dates, weekdays, day_start_s)
        _require_places(list(staged.values()), period)
        _warn_of_stray_files(staged, period)
        _refuse_repeats(workspace, staged, period.chosen())
        cover, stray_slots = day_cover(slots, period.chosen(), day_start_s)
        notes.update(gap_notes(period.chosen(), cover, hours))
        staged_rows = _StagedRows.of(
            workspace, list(staged.values()), tally, period, stray_slots, day_start_s
        )
        yield _Cleaner(list(staged), read, cleaning, sorted(notes), cover, staged_rows).clean(
            staged_rows
        )


def _hash_all(files: Sequence[Path]) -> dict[Path, str]:
    if not files:
        raise InputError("No trip files were given. Name a file, folder or pattern with --trips.")
    paths: dict[str, Path] = {}
    with ThreadPoolExecutor(4) as pool:
        for path, digest in zip(sorted(files), pool.map(_hash, sorted(files)), strict=True):
            if digest in paths:
                raise InputError(
                    f"{paths[digest]} and {path} have the same content, so every trip would "
                    "count twice. Leave one of them out."
                )
            paths[digest] = path
    return {path: digest for digest, path in paths.items()}


def _hash(path: Path) -> str:
    with blaming(path):
        return table_sha256(path)


def _require_places(staged: Sequence[StagedFile], period: Period) -> None:
    """Refuse a file without places, unless it is beside the point: its days would look empty."""
    chosen = set(period.chosen())
    all_lack_places = all(file.place_fault for file in staged)
    for file in staged:
        if file.place_fault and (all_lack_places or any(day in chosen for day, *_ in file.tally)):
            raise InputError(file.place_fault)


def _warn_of_stray_files(staged: Mapping[Path, StagedFile], period: Period) -> None:
    for path, file in staged.items():
        days = {day for day, *_ in file.tally}
        if days.isdisjoint(period.covered) and DropReason.STRAY_DAY in map(period.reason, days):
            log.warning("%s is left out: it has far fewer rows a day than the other files.", path)


def _refuse_repeats(
    workspace: Workspace, files: Mapping[Path, StagedFile], chosen: Collection[int]
) -> None:
    """Refuse two files that share trips of the chosen days."""
    for (path, one), (other_path, other) in itertools.combinations(files.items(), 2):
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
        if repeats >= min(rows, max(_FEWEST_REPEATS, _LEAST_REPEATED_SHARE * rows / every)):
            raise InputError(
                f"{path} and {other_path} hold the same trips of {to_date(first)}, which would "
                "count twice. Leave one of them out, or remove their overlap."
            )


def _overlapping_days(one: Spans, other: Spans, chosen: Collection[int]) -> list[int]:
    shared = sorted(one.keys() & other.keys() & set(chosen))
    return [d for d in shared if one[d].first <= other[d].last and other[d].first <= one[d].last]


@dataclass(frozen=True)
class _Totals:
    """Rows by the reason that dropped them, and kept rows by repair and by day."""

    dropped: dict[DropReason, int]
    repaired: dict[str, int]
    days: dict[date, int]
    fare_cut: float | None


@dataclass(frozen=True)
class _StagedRows:
    """Staged rows before the highest fares are cut, which has to wait for their nodes."""

    workspace: Workspace
    period: Period
    rows: str
    """SQL for a FROM clause that has every row of the chosen days that may yet be kept."""
    tally: Tally
    """Of all rows."""
    others: str
    """SQL for all rows that are not among `rows`."""
    training: list[int] | None = None
    """The days that anything may be learnt from, if not all."""

    @classmethod
    def of(
        cls,
        workspace: Workspace,
        staged: Sequence[StagedFile],
        tally: Tally,
        period: Period,
        stray_slots: Sequence[int],
        day_start_s: int,
    ) -> Self:
        """Bring the files together, and find the stray rows and the refunds among them."""
        workspace.rows(
            "CREATE TABLE chosen AS SELECT unnest(?::INTEGER[]) AS day", [period.chosen()]
        )
        read = scan_staged(workspace, *(file.copy for file in staged))
        others = _rows_of_other_days(workspace, read, period, {day for day, *_ in tally})
        rows, tally = f"(FROM {read} JOIN chosen USING (day))", tally.copy()
        if stray_slots:
            is_stray = _in_slots(workspace, stray_slots, day_start_s)
            strays = f"{rows} WHERE {is_stray}"
            _recount(workspace, strays, tally, DropReason.STRAY_DAY)
            others += (
                f" UNION ALL SELECT * REPLACE ({DropReason.STRAY_DAY} AS reason) FROM {strays}"
            )
            rows = f"(FROM {rows} WHERE NOT ({is_stray}))"
        return cls(workspace, period, _mark_refunds(workspace, rows, tally), tally, others)

    def every_row(self, cut: int | None) -> str:
        """SQL for all rows, where fares above `cut` cents were dropped."""
        is_cut = "false" if cut is None else f"{_RANKED} AND cents > {cut:d}"
        ends = ", ".join(
            f"CASE WHEN reason > {DropReason.OUTSIDE_AREA} THEN {end} END AS {end}"
            for end in ("origin", "destination")
        )
        reason = f"CASE WHEN {is_cut} THEN {DropReason.TOP_FARE} ELSE reason END AS reason"
        return (
            f"SELECT * REPLACE ({ends}, {reason}) FROM (FROM {self.rows} UNION ALL {self.others})"
        )

    def placed(self, pickup_nodes: Array, dropoff_nodes: Array, keeps_local: bool) -> Self:
        """The same rows on nodes."""
        copy = place(self.workspace, self.rows, pickup_nodes, dropoff_nodes, keeps_local)
        rows = scan_staged(self.workspace, copy)
        chosen = set(self.period.chosen())
        settled = {
            (day, reason, repairs): count
            for (day, reason, repairs), count in self.tally.items()
            if day not in chosen or reason <= DropReason.OUTSIDE_AREA
        }
        tally = Counter(settled) + count_rows(self.workspace, rows)
        unplaced = f"FROM {self.rows} WHERE reason <= {DropReason.OUTSIDE_AREA}"
        return replace(self, rows=rows, tally=tally, others=f"{self.others} UNION ALL {unplaced}")

    def between(self, origin: Array, destination: Array) -> Self:
        """The same rows, of which only those of these pairs are kept."""
        keys = ", ".join(map(str, origin.astype("int64") << 32 | destination))
        is_rare = (
            f"reason = {DropReason.KEPT} AND (origin::BIGINT << 32) + destination NOT IN ({keys})"
        )
        tally = self.tally.copy()
        _recount(self.workspace, f"{self.rows} WHERE {is_rare}", tally, DropReason.RARE_PAIR)
        reason = f"CASE WHEN {is_rare} THEN {DropReason.RARE_PAIR} ELSE reason END AS reason"
        return replace(self, rows=f"(SELECT * REPLACE ({reason}) FROM {self.rows})", tally=tally)

    def count(self, cleaning: Cleaning) -> _Totals:
        """Define the views `kept` and `training`, and count."""
        days_listed = ", ".join(f"{day:d}" for day in self.training or ())
        trains = "true" if self.training is None else f"day IN ({days_listed})"
        rows, tally, cut = self.rows, self.tally.copy(), None
        if share := cleaning.limits()["top_fare_share"]:
            rows, cut = _drop_top_fares(self.workspace, rows, tally, share, trains)
        self.workspace.rows(f"CREATE OR REPLACE VIEW kept AS {repaired_rows(rows)}")
        self.workspace.rows(f"CREATE OR REPLACE VIEW training AS FROM kept WHERE {trains}")
        dropped: dict[DropReason, int] = {
            each: 0 for each in DropReason if each is not DropReason.KEPT
        }
        repaired = {name.lower(): 0 for name in Repair.__members__}
        days = {to_date(day): 0 for day in self.period.chosen()}
        for (day, reason, repairs), count in self.period.apply(tally).items():
            if day is None or reason is not DropReason.KEPT:
                dropped[reason] += count
                continue
            days[to_date(day)] += count
            for name, repair in Repair.__members__.items():
                repaired[name.lower()] += count * bool(repairs & repair)
        return _Totals(dropped, repaired, days, None if cut is None else cut / 100)


@dataclass(frozen=True)
class _Cleaner:
    """Makes clean trips of staged rows, and again when they move from sites to nodes."""

    paths: list[Path]
    files: list[TripFile]
    cleaning: Cleaning
    notes: list[str]
    cover: Array
    staged_rows: _StagedRows

    def clean(self, staged_rows: _StagedRows) -> CleanTrips:
        totals = staged_rows.count(self.cleaning)
        kept = sum(totals.days.values())
        if not kept:
            raise NothingLeftError(self.paths, totals.dropped, staged_rows.period)
        if staged_rows.tally != self.staged_rows.tally or staged_rows is self.staged_rows:
            log.info("Kept %s trips on %s", f"{kept:,}", counted(len(totals.days), "day"))
        return CleanTrips(
            connection=staged_rows.workspace.connection,
            files=sorted(self.files, key=lambda file: (file.name, file.sha256)),
            rows=staged_rows.tally.total(),
            kept=kept,
            dropped={reason.name.lower(): count for reason, count in totals.dropped.items()},
            repaired=totals.repaired,
            limits=self.cleaning.limits() | {"fare_cut": totals.fare_cut},
            days=totals.days,
            cover=self.cover,
            notes=[*self.notes, *repair_notes(totals.repaired, kept)],
            _cleaner=replace(self, staged_rows=staged_rows),
        )


def _rows_of_other_days(
    workspace: Workspace, rows: str, period: Period, days: Collection[int | None]
) -> str:
    """SQL for the rows that have no day or one that is not chosen, with their first reason."""
    others = [day for day in days if period.reason(day) is not DropReason.KEPT]
    workspace.rows(
        "CREATE TABLE other_days AS SELECT unnest(?::INT[]) AS day, unnest(?::INT[]) AS why",
        [others, [period.reason(day).value for day in others]],
    )
    return f"""SELECT staged.* REPLACE (least(reason, why) AS reason) FROM {rows} AS staged
        JOIN other_days ON staged.day IS NOT DISTINCT FROM other_days.day"""


def _in_slots(workspace: Workspace, slots: Sequence[int], day_start_s: int) -> str:
    """SQL for whether a row that nothing has dropped yet lies in one of `slots`."""
    workspace.rows("CREATE TABLE stray_slots AS SELECT unnest(?::BIGINT[]) AS slot", [slots])
    slot = f"(day::BIGINT + (second < {day_start_s:d})::INTEGER) * {SLOTS} + second // {SLOT_S}"
    return f"reason > {DropReason.STRAY_DAY} AND {slot} IN (FROM stray_slots)"


def _mark_refunds(workspace: Workspace, rows: str, tally: Tally) -> str:
    """Mark each row that repeats a trip with its fare negated. Return SQL for all rows."""
    candidate = f"cents < 0 AND reason > {DropReason.REFUND}"
    [(count,)] = workspace.rows(f"CREATE TABLE negatives AS FROM {rows} WHERE {candidate}")
    if not count:
        return rows
    workspace.rows(
        f"""CREATE TABLE twins AS
        SELECT DISTINCT day, second, origin, destination, -cents AS cents FROM {rows} AS charge
        SEMI JOIN negatives AS refund
            ON charge.day = refund.day AND charge.second = refund.second
            AND charge.origin = refund.origin AND charge.destination = refund.destination
            AND charge.cents = -refund.cents
        WHERE reason <> {DropReason.MALFORMED}"""
    )
    join = "JOIN twins USING (day, second, origin, destination, cents)"
    _recount(workspace, f"negatives SEMI {join}", tally, DropReason.REFUND)
    # Only the few negative rows pay for a join in later scans.
    return f"""(FROM {rows} WHERE NOT coalesce({candidate}, false)
        UNION ALL FROM negatives ANTI {join}
        UNION ALL SELECT * REPLACE ({DropReason.REFUND} AS reason) FROM negatives SEMI {join})"""


def _drop_top_fares(
    workspace: Workspace, rows: str, tally: Tally, share: float, trains: str
) -> tuple[str, int | None]:
    """Drop at most `share` of the fares, from the top. Return SQL for the rest, and the cut.

    The rows for which `trains` holds set the cut.
    """
    fares = workspace.rows(
        f"""SELECT cents, count(*) FROM {rows} WHERE {_RANKED} AND {trains}
        GROUP BY cents ORDER BY cents DESC"""
    )
    if not fares:
        return rows, None
    allowed = math.floor(Fraction(str(share)) * sum(count for _, count in fares))
    totals = itertools.accumulate(count for _, count in fares)
    cut = next(cents for (cents, _), total in zip(fares, totals, strict=True) if total > allowed)
    above = f"{_RANKED} AND cents > {cut}"
    _recount(workspace, f"{rows} WHERE {above}", tally, DropReason.TOP_FARE)
    return f"(FROM {rows} WHERE NOT ({above}))", cut


def _recount(workspace: Workspace, rows: str, tally: Tally, reason: DropReason) -> None:
    for (day, earlier, repairs), count in count_rows(workspace, rows).items():
        tally[day, earlier, repairs] -= count
        tally[day, reason, repairs] += count
