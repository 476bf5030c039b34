"""From trip files to clean trips between sites, with every row accounted for."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any

import duckdb
from numpy.typing import NDArray

from ridebench.common.errors import InputError
from ridebench.common.hashing import file_sha256
from ridebench.common.plurals import counted
from ridebench.common.progress import log, track
from ridebench.common.tabular.workspace import blaming, open_workspace
from ridebench.sources.accounts import Ledger
from ridebench.sources.gaps import day_cover, gap_notes
from ridebench.sources.locating import Locator
from ridebench.sources.notes import layout_notes, repair_notes
from ridebench.sources.nothing_left import NothingLeftError
from ridebench.sources.options import Cleaning, Reading
from ridebench.sources.period import Period
from ridebench.sources.repeats import refuse_repeats
from ridebench.sources.staging import StagedFile, Stager, Tally
from ridebench.sources.verdicts import Verdict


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
    cover: NDArray[Any] = field(compare=False)
    """For each of `days`, the share of each slot of the clock that the files cover."""
    notes: list[str]
    """Sentences for the manifest."""
    _batch: "_Batch" = field(repr=False, compare=False)

    def placed(
        self, pickup_nodes: NDArray[Any], dropoff_nodes: NDArray[Any], keeps_local: bool = False
    ) -> "CleanTrips":
        """The trips on nodes. Their view `kept` takes the place of this one's.

        Each array has a row of nodes for every site, of which a hash of the trip picks one. A
        node of -1 is outside the area. A trip within a node is dropped, unless `keeps_local`.
        """
        return self._batch.settle(
            self._batch.ledger.placed(pickup_nodes, dropoff_nodes, keeps_local)
        )

    def trained_on(self, days: Collection[int]) -> "CleanTrips":
        """The trips with only those of `days`, counted from 1970, in the view `training`."""
        return self._batch.settle(replace(self._batch.ledger, training=sorted(days)))


@dataclass(frozen=True)
class _Batch:
    """All that stays the same when trips move from sites to nodes."""

    paths: list[Path]
    files: list[TripFile]
    cleaning: Cleaning
    notes: list[str]
    cover: NDArray[Any]
    ledger: Ledger

    def settle(self, ledger: Ledger) -> CleanTrips:
        totals = ledger.settle(self.cleaning)
        kept = sum(totals.days.values())
        if not kept:
            raise NothingLeftError(self.paths, totals.dropped, ledger.period)
        if ledger.tally != self.ledger.tally or ledger is self.ledger:
            log.info("Kept %s trips on %s", f"{kept:,}", counted(len(totals.days), "day"))
        return CleanTrips(
            connection=ledger.workspace.connection,
            files=sorted(self.files, key=lambda file: (file.name, file.sha256)),
            rows=ledger.tally.total(),
            kept=kept,
            dropped={verdict.name.lower(): count for verdict, count in totals.dropped.items()},
            repaired=totals.repaired,
            limits=self.cleaning.limits() | {"fare_cut": totals.fare_cut},
            days=totals.days,
            cover=self.cover,
            notes=[*self.notes, *repair_notes(totals.repaired, kept)],
            _batch=replace(self, ledger=ledger),
        )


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
        period = Period.of(tally, dates, weekdays)
        _require_places(list(staged.values()), period)
        _warn_of_stray_files(staged, period)
        refuse_repeats(workspace, staged, period.chosen())
        slots = [slot for file in staged.values() for slot in file.slots]
        cover = day_cover(slots, period.chosen(), day_start_s)
        notes.update(gap_notes(period.chosen(), cover, hours))
        ledger = Ledger.of(workspace, list(staged.values()), tally, period)
        yield _Batch(list(staged), read, cleaning, sorted(notes), cover, ledger).settle(ledger)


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
        return file_sha256(path)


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
        if days.isdisjoint(period.covered) and Verdict.STRAY_DAY in map(period.verdict, days):
            log.warning("%s is left out: it has far fewer rows a day than the other files.", path)
