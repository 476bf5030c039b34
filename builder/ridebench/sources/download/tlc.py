"""The monthly files and the zones of New York's Taxi and Limousine Commission."""

import zipfile
import zlib
from collections.abc import Iterable
from datetime import date
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from ridebench.common.errors import InputError, log
from ridebench.sources.download.config import Dataset
from ridebench.sources.download.http import (
    Check,
    Client,
    DeniedError,
    Stored,
    TransientError,
    download_file,
    stored,
)

# The start of each data set's file names, and the first day of its Parquet files.
SERIES: dict[Dataset, tuple[str, date]] = {
    "nyc-yellow": ("yellow", date(2009, 1, 1)),
    "nyc-green": ("green", date(2014, 1, 1)),
    "nyc-for-hire": ("fhv", date(2015, 1, 1)),
    "nyc-high-volume": ("fhvhv", date(2019, 2, 1)),
}
_ALWAYS_PUBLISHED = "misc/taxi_zone_lookup.csv"


def fetch_months(client: Client, dataset: Dataset, days: Iterable[date]) -> list[Path]:
    """The file of each month that has one of `days`, unless it has no rows."""
    prefix, _ = SERIES[dataset]
    remedy = "Months appear about two months late. Choose earlier dates"
    paths: dict[str, Path] = {}
    for month in sorted({f"{day:%Y-%m}" for day in days}):
        location = f"trip-data/{prefix}_tripdata_{month}.parquet"
        path, sha256 = _fetch(client, location, _check_parquet, remedy)
        if not pq.read_metadata(path).num_rows:
            log.warning("%s has no trips.", path.name)
        elif paths.setdefault(sha256, path) != path:
            raise InputError(
                f"{client.base_url} sent the same file as {paths[sha256].name} and {path.name}. "
                f"{client.check_url}, then set download.refresh=true."
            )
    return list(paths.values())


def fetch_taxi_zones(client: Client) -> Path:
    """The zipped shapefile of the taxi zones."""
    return _fetch(client, "misc/taxi_zones.zip", _check_zip, client.check_url).path


def _fetch(client: Client, location: str, check: Check, remedy_if_absent: str) -> Stored:
    url = f"{client.base_url}/{location}"

    def attempt(partial: Path) -> None:
        # Twice, as throttling may end between a refusal and the look at the other file.
        for _ in range(2):
            try:
                return download_file(client, url, partial, check)
            except DeniedError as denied:
                status = denied.args[0]
            if status == 403:
                _raise_if_throttled(client)
        cause = f"it is not published (the server answered {status})"
        raise client.failure(url, cause, remedy_if_absent)

    def write(partial: Path) -> None:
        client.retrying(url, lambda: attempt(partial))

    return stored(client, location.rpartition("/")[2], write)


def _raise_if_throttled(client: Client) -> None:
    """TLC answers 403 both for a missing file and when throttling; a known file tells which."""
    with client.open(f"{client.base_url}/{_ALWAYS_PUBLISHED}") as response:
        if response.status_code == 403:
            raise TransientError("the server answers 403 to everything: you are being throttled")


def _check_parquet(path: Path) -> str | None:
    try:
        pq.read_metadata(path)
    except (pa.ArrowException, OSError):
        return "a whole Parquet file"
    return None


def _check_zip(path: Path) -> str | None:
    try:
        with zipfile.ZipFile(path) as archive:
            has_shapes = any(name.lower().endswith(".shp") for name in archive.namelist())
            is_sound = has_shapes and archive.testzip() is None
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
        is_sound = False
    return None if is_sound else "a whole zip archive with a shapefile"
