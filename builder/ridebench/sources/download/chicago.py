"""Downloading Chicago's trips and areas from its Socrata portal."""

import csv
import gzip
import io
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import NamedTuple

import requests

from ridebench.common.errors import InputError, log
from ridebench.sources.download.config import Dataset, Download
from ridebench.sources.download.http import TOKEN_HEADER, Client, TransientError, stored

TOKEN_VARIABLE = "RIDEBENCH_CHICAGO_TOKEN"
# The portal's ids, each under the first day that it holds.
TABLES: dict[Dataset, dict[date, str]] = {
    "chicago-taxi": {date(2013, 1, 1): "wrvz-psew", date(2024, 1, 1): "ajtu-isnz"},
    "chicago-ride-hail": {
        date(2018, 11, 1): "m6dm-c72p",
        date(2023, 1, 1): "n26f-ihde",
        date(2025, 1, 1): "6dvr-xwnh",
    },
}
_AREAS = "igwz-8jzy"
_SURELY_PUBLISHED_AFTER = timedelta(days=365)
_TIME = "trip_start_timestamp"
# Times are rounded to this, so a shorter window would hold no fewer trips.
_SLOT = timedelta(minutes=15)

Row = tuple[str, ...]


class Portal(Client):
    """A session with the portal, which sends the user's app token if the user chose the server."""

    def __init__(self, download: Download, flag: str) -> None:
        super().__init__(download, "chicago", flag)
        token = os.environ.get(TOKEN_VARIABLE, "").strip()
        # requests would refuse such a header with a message that shows it.
        if not (token.isascii() and token.isprintable()):
            raise InputError(f"{TOKEN_VARIABLE} has characters that no token has. Correct it.")
        if token and download.is_trusted("chicago"):
            self.headers[TOKEN_HEADER] = token

    def refusal(self, url: str, response: requests.Response) -> InputError:
        """The error for a status that asking again will not change."""
        if response.status_code not in (401, 403):
            return super().refusal(url, response)
        remedy = "Correct or unset" if TOKEN_HEADER in self.headers else "Put an app token in"
        if not self.download.is_trusted("chicago"):
            remedy = "If you trust this server, name it in RIDEBENCH_CHICAGO_URL to send it"
        cause = f"the server denied access ({response.status_code})"
        return self.failure(url, cause, f"{remedy} {TOKEN_VARIABLE}")


def fetch_days(portal: Portal, dataset: Dataset, days: Iterable[date]) -> list[Path]:
    """A gzipped CSV file for each of `days` that has trips."""
    paths = {day: _fetch_day(portal, dataset, day) for day in days}
    empty = [day for day, path in paths.items() if not path.stat().st_size]
    if empty:
        log.warning("Days without trips in %s: %d, the first %s.", dataset, len(empty), empty[0])
    return [path for day, path in paths.items() if day not in empty]


def fetch_community_areas(portal: Portal) -> Path:
    """The community areas as GeoJSON."""
    url = f"{portal.base_url}/resource/{_AREAS}.geojson"

    def attempt(partial: Path) -> None:
        body = portal.read(url)
        if not _are_areas(body):
            raise TransientError(f"the reply is not the community areas: {portal.quote(body)}")
        partial.write_bytes(body)

    def write(partial: Path) -> None:
        portal.retrying(url, lambda: attempt(partial))

    return stored(portal, "chicago_community_areas.geojson", write).path


def _are_areas(body: bytes) -> bool:
    try:
        features = json.loads(body)["features"]
        return bool(features) and all(
            feature["geometry"] and "area_numbe" in feature["properties"] for feature in features
        )
    except (ValueError, KeyError, TypeError):
        return False


def _fetch_day(portal: Portal, dataset: Dataset, day: date) -> Path:
    tables = TABLES[dataset]
    since = max(first for first in tables if first <= day)
    table = TripTable(portal, tables[since])
    start = datetime.combine(day, time())
    window = TimeRange(start, start + timedelta(days=1))
    may_be_growing = since == max(tables) and date.today() - day < _SURELY_PUBLISHED_AFTER

    def write(partial: Path) -> None:
        # The newest day of a table can be a fragment, which must not be cached as the day.
        if may_be_growing and not table.has_trips_from(window.end):
            cause = f"{day} is not published in full yet"
            raise portal.failure(table.url, cause, "Choose earlier dates")
        portal.retrying(table.url, lambda: _write_rows(table.rows(window), partial))

    return stored(portal, f"{dataset}_{table.id}_{day}.csv.gz", write).path


def _write_rows(rows: Iterator[Row], path: Path) -> None:
    """Write gzipped CSV. A day without trips is an empty file, so it is not asked for again."""
    with path.open("wb") as file:
        if header := next(rows, None):
            # Without a name or a time in it, the same trips give the same hash.
            packed = gzip.GzipFile("", "wb", compresslevel=4, fileobj=file, mtime=0)
            with io.TextIOWrapper(packed, encoding="utf-8", newline="") as text:
                writer = csv.writer(text, lineterminator="\n")
                writer.writerow(header)
                writer.writerows(rows)


class TimeRange(NamedTuple):
    """Local times from `start` up to, and without, `end`."""

    start: datetime
    end: datetime

    @property
    def condition(self) -> str:
        """The window in SoQL."""
        return f"{_TIME} >= '{self.start.isoformat()}' AND {_TIME} < '{self.end.isoformat()}'"


@dataclass(frozen=True)
class TripTable:
    """One data set of trips. Replies that do not add up raise a `TransientError`."""

    client: Client
    id: str

    @property
    def url(self) -> str:
        """Where the rows are served as CSV."""
        return f"{self.client.base_url}/resource/{self.id}.csv"

    def has_trips_from(self, start: datetime) -> bool:
        """Whether any trip starts then or later."""
        query = {"$where": f"{_TIME} >= '{start.isoformat()}'", "$limit": 1}
        return len(self._ask(query, _TIME)) > 1

    def rows(self, window: TimeRange) -> Iterator[Row]:
        """The header and then the trips in order of time, or nothing if there are none."""
        header, received = None, 0
        for part, count in self._split(window):
            received += count
            for columns, *trips in self._pages(part, count):
                if header is None:
                    header = columns
                    yield header
                if columns != header:
                    raise TransientError("the columns changed between two pages")
                yield from trips
        if self._count(window) != received:
            raise TransientError("the trips were revised during the download")

    def _split(self, window: TimeRange) -> Iterator[tuple[TimeRange, int]]:
        """Halve a window until each part fits a page, because deep offsets fail."""
        count = self._count(window)
        slots = (window.end - window.start) // _SLOT
        if count <= self.client.download.page_rows or slots < 2:
            yield window, count
            return
        middle = window.start + slots // 2 * _SLOT
        yield from self._split(TimeRange(window.start, middle))
        yield from self._split(TimeRange(middle, window.end))

    def _pages(self, window: TimeRange, count: int) -> Iterator[list[Row]]:
        # Without `:id`, trips of the same time would be repeated and lost between pages.
        query = {"$where": window.condition, "$order": f"{_TIME},:id"}
        limit = self.client.download.page_rows
        seen: set[Row] = set()
        received = 0
        while received < count:
            page = self._ask({**query, "$limit": limit, "$offset": received}, _TIME)
            trips = page[1:]
            if not trips:
                break
            if not seen.isdisjoint(trips):
                raise TransientError("two pages hold the same trip")
            _require_within(window, page)
            seen.update(trips)
            received += len(trips)
            yield page
        if received != count:
            raise TransientError(
                f"the server counts {count:,} trips from {window.start} to {window.end}, but "
                f"sent {received:,}"
            )

    def _count(self, window: TimeRange) -> int:
        match self._ask({"$select": "count(*)", "$where": window.condition}, "count"):
            case [_, (count,)] if count.isdecimal():
                return int(count)
        raise TransientError("the server did not answer with a count")

    def _ask(self, query: Mapping[str, object], column: str) -> list[Row]:
        """The rows of one reply, under a header in which a name starts with `column`."""

        def attempt() -> list[Row]:
            body = self.client.read(self.url, params=query)
            rows = _parse(body)
            if not rows or not any(name.lower().startswith(column) for name in rows[0]):
                raise TransientError(f"the reply is cut off or no table: {self.client.quote(body)}")
            return rows

        return self.client.retrying(self.url, attempt)


def _parse(body: bytes) -> list[Row]:
    """The rows of a CSV file, or none unless it is whole."""
    try:
        lines = io.StringIO(body.decode("utf-8-sig"), newline="")
        rows = [tuple(row) for row in csv.reader(lines, strict=True) if row]
    except (UnicodeDecodeError, csv.Error):
        return []
    return rows if body.endswith(b"\n") and len(set(map(len, rows))) == 1 else []


def _require_within(window: TimeRange, page: list[Row]) -> None:
    times = dict(zip(page[0], zip(*page[1:], strict=True), strict=True)).get(_TIME, ("",))
    if min(times) < window.start.isoformat() or max(times) >= window.end.isoformat():
        raise TransientError("the server sent trips of other times than those asked for")
