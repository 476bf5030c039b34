"""The trips and the community areas of Chicago's data portal."""

import csv
import gzip
import io
import json
import os
from collections.abc import Iterable, Iterator
from datetime import date, datetime, time, timedelta
from pathlib import Path

import requests

from ridebench.common.errors import InputError
from ridebench.common.progress import log
from ridebench.sources.downloads.client import TOKEN_HEADER, Client
from ridebench.sources.downloads.options import Dataset, Download
from ridebench.sources.downloads.replies import TransientError
from ridebench.sources.downloads.socrata import Row, TripTable, Window
from ridebench.sources.downloads.store import stored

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


def _fetch_day(portal: Portal, dataset: Dataset, day: date) -> Path:
    tables = TABLES[dataset]
    since = max(first for first in tables if first <= day)
    table = TripTable(portal, tables[since])
    start = datetime.combine(day, time())
    window = Window(start, start + timedelta(days=1))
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


def _are_areas(body: bytes) -> bool:
    try:
        features = json.loads(body)["features"]
        return bool(features) and all(
            feature["geometry"] and "area_numbe" in feature["properties"] for feature in features
        )
    except (ValueError, KeyError, TypeError):
        return False
