"""Fetching the trips and zones that a recipe needs, from whichever city it names."""

from collections.abc import Collection
from datetime import date, timedelta
from pathlib import Path

from ridebench.common.errors import InputError
from ridebench.sources.download import chicago, tlc
from ridebench.sources.download.config import Dataset, Download
from ridebench.sources.download.http import Client

_TRIPS_FLAG = "--trips"
_ZONES_FLAG = "--zones"


def fetch_trips(
    download: Download, dates: tuple[date, date], weekdays: Collection[int]
) -> list[Path]:
    """The cached files that hold the trips of `dates`, inclusive, on `weekdays` (0 is Monday).

    They come in order of time, and none is empty. TLC's are whole months.
    """
    dataset = download.chosen_dataset(_TRIPS_FLAG)
    days = _days(dataset, *dates, weekdays)
    if dataset in tlc.SERIES:
        with Client(download, "tlc", _TRIPS_FLAG) as client:
            paths = tlc.fetch_months(client, dataset, days)
    else:
        with chicago.Portal(download, _TRIPS_FLAG) as portal:
            paths = chicago.fetch_days(portal, dataset, days)
    if not paths:
        raise InputError(
            f"{dataset} has no trips on the chosen days from {dates[0]} to {dates[1]}. Choose "
            "other dates, or ask the server again with download.refresh=true."
        )
    return paths


def fetch_zones(download: Download) -> Path:
    """TLC's taxi_zones.zip, or Chicago's community areas as GeoJSON, in the cache."""
    if download.chosen_dataset(_ZONES_FLAG) in tlc.SERIES:
        with Client(download, "tlc", _ZONES_FLAG) as client:
            return tlc.fetch_taxi_zones(client)
    with chicago.Portal(download, _ZONES_FLAG) as portal:
        return chicago.fetch_community_areas(portal)


def _days(dataset: Dataset, first: date, last: date, weekdays: Collection[int]) -> list[date]:
    begins = tlc.SERIES[dataset][1] if dataset in tlc.SERIES else min(chicago.TABLES[dataset])
    if first < begins:
        raise InputError(
            f"{dataset} begins on {begins}, but the dates begin on {first}. Choose later dates, "
            f"or give your own files with {_TRIPS_FLAG}."
        )
    if last >= date.today():
        raise InputError(f"{last} is not over, so its trips are not published. Choose past dates.")
    period = (first + timedelta(days=offset) for offset in range((last - first).days + 1))
    days = [day for day in period if day.weekday() in weekdays]
    if not days:
        raise InputError(f"No day from {first} to {last} is a chosen weekday. Widen the dates.")
    return days
