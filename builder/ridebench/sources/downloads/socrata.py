"""Reading every trip of a time window from a Socrata data set (SODA 2.1)."""

import csv
import io
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

from ridebench.sources.downloads.client import Client
from ridebench.sources.downloads.replies import TransientError

Row = tuple[str, ...]

_TIME = "trip_start_timestamp"
# Times are rounded to this, so a shorter window would hold no fewer trips.
_SLOT = timedelta(minutes=15)


class Window(NamedTuple):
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

    def rows(self, window: Window) -> Iterator[Row]:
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

    def _split(self, window: Window) -> Iterator[tuple[Window, int]]:
        """Halve a window until each part fits a page, because deep offsets fail."""
        count = self._count(window)
        slots = (window.end - window.start) // _SLOT
        if count <= self.client.download.page_rows or slots < 2:
            yield window, count
            return
        middle = window.start + slots // 2 * _SLOT
        yield from self._split(Window(window.start, middle))
        yield from self._split(Window(middle, window.end))

    def _pages(self, window: Window, count: int) -> Iterator[list[Row]]:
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

    def _count(self, window: Window) -> int:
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


def _require_within(window: Window, page: list[Row]) -> None:
    times = dict(zip(page[0], zip(*page[1:], strict=True), strict=True)).get(_TIME, ("",))
    if min(times) < window.start.isoformat() or max(times) >= window.end.isoformat():
        raise TransientError("the server sent trips of other times than those asked for")
