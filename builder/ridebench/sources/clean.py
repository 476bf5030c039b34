"""From trip files to clean trips between nodes, with every row accounted for."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import duckdb

from ridebench.common.errors import InputError
from ridebench.common.hashing import file_sha256
from ridebench.common.progress import log, track
from ridebench.common.tabular.workspace import Workspace, blaming, open_workspace
from ridebench.sources.clock import clock_changes
from ridebench.sources.comparing import drop_refunds, drop_top_fares
from ridebench.sources.nothing_left import why_nothing_left
from ridebench.sources.options import Cleaning, Reading
from ridebench.sources.period import Period, to_date
from ridebench.sources.staging import StagedFile, Stager, Tally, scan_staged
from ridebench.sources.verdicts import Repair, Verdict, repaired_rows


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
    `cents`, which may be NULL."""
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


@contextmanager
def clean_trips(
    files: Sequence[Path],
    *,
    reading: Reading,
    cleaning: Cleaning,
    dates: tuple[date, date],
    weekdays: Collection[int],
    zone_nodes: Mapping[int, int],
) -> Iterator[CleanTrips]:
    """Read and clean `files`. `dates` are inclusive, and weekday 0 is Monday.

    `zone_nodes` gives the node of each zone in the network. The trips can be queried until the
    block ends.
    """
    hashes = _hash_all(files)
    with open_workspace() as workspace:
        log.info("Reading %d trip file%s", len(files), "s" * (len(files) != 1))
        changes = clock_changes(reading.timezone, dates)
        stager = Stager(workspace, reading, cleaning, changes, zone_nodes)
        staged = {path: stager.stage(path) for path in track(hashes, "Reading")}

        tally: Tally = Counter()
        for file in staged.values():
            tally.update(file.tally)
        log.info("Cleaning %s rows", f"{tally.total():,}")
        period = Period.of(tally, dates, weekdays)
        _require_zones(list(staged.values()), period)
        _warn_of_stray_files(staged, period)
        fare_cut = _create_kept(workspace, list(staged.values()), tally, period, cleaning)

        dropped, repaired, days = _totals(period.apply(tally), period)
        kept = sum(days.values())
        if not kept:
            raise InputError(why_nothing_left(list(staged), dropped, period))
        log.info("Kept %s trips on %d days", f"{kept:,}", len(days))
        read = [
            TripFile(path.name, hashes[path], file.tally.total(), file.layout)
            for path, file in staged.items()
        ]
        yield CleanTrips(
            connection=workspace.connection,
            files=sorted(read, key=lambda file: (file.name, file.sha256)),
            rows=tally.total(),
            kept=kept,
            dropped={verdict.name.lower(): count for verdict, count in dropped.items()},
            repaired=repaired,
            limits=cleaning.limits() | {"fare_cut": fare_cut},
            days=days,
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
        return file_sha256(path)


def _require_zones(staged: Sequence[StagedFile], period: Period) -> None:
    """Refuse a file without zones, unless it is beside the point: its days would look empty."""
    chosen = set(period.chosen())
    all_lack_zones = all(file.zone_fault for file in staged)
    for file in staged:
        if file.zone_fault and (all_lack_zones or any(day in chosen for day, *_ in file.tally)):
            raise InputError(file.zone_fault)


def _warn_of_stray_files(staged: Mapping[Path, StagedFile], period: Period) -> None:
    for path, file in staged.items():
        days = {day for day, *_ in file.tally}
        if days.isdisjoint(period.covered) and Verdict.STRAY_DAY in map(period.verdict, days):
            log.warning("%s is left out: it has far fewer rows a day than the other files.", path)


def _create_kept(
    workspace: Workspace,
    staged: Sequence[StagedFile],
    tally: Tally,
    period: Period,
    cleaning: Cleaning,
) -> float | None:
    """Define the view `kept`, keep `tally` in step with it, and return the fare cut in dollars."""
    workspace.rows("CREATE TABLE chosen AS SELECT unnest(?::INTEGER[]) AS day", [period.chosen()])
    rows = scan_staged(workspace, *(file.copy for file in staged))
    rows = drop_refunds(workspace, f"(FROM {rows} JOIN chosen USING (day))", tally)
    cut = None
    if share := cleaning.limits()["top_fare_share"]:
        rows, cut = drop_top_fares(workspace, rows, tally, share)
    workspace.rows(f"CREATE VIEW kept AS {repaired_rows(rows)}")
    return None if cut is None else cut / 100


def _totals(
    tally: Tally, period: Period
) -> tuple[dict[Verdict, int], dict[str, int], dict[date, int]]:
    dropped: dict[Verdict, int] = {verdict: 0 for verdict in Verdict if verdict is not Verdict.KEPT}
    repaired = {name.lower(): 0 for name in Repair.__members__}
    days = {to_date(day): 0 for day in period.chosen()}
    for (day, verdict, repairs), count in tally.items():
        if day is None or verdict is not Verdict.KEPT:
            dropped[verdict] += count
            continue
        days[to_date(day)] += count
        for name, repair in Repair.__members__.items():
            repaired[name.lower()] += count * bool(repairs & repair)
    return dropped, repaired, days
