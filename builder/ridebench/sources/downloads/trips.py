"""Downloading the public trips of a period."""

from collections.abc import Collection
from datetime import date, timedelta
from pathlib import Path

from ridebench.common.errors import InputError
from ridebench.sources.downloads import chicago, tlc
from ridebench.sources.downloads.client import Client
from ridebench.sources.downloads.options import Dataset, Download

_FLAG = "--trips"


def fetch_trips(
    download: Download, dates: tuple[date, date], weekdays: Collection[int]
) -> list[Path]:
    """The cached files that hold the trips of `dates`, inclusive, on `weekdays` (0 is Monday).

    They come in order of time, and none is empty. TLC's are whole months.
    """
    dataset = download.chosen_dataset(_FLAG)
    days = _days(dataset, *dates, weekdays)
    if dataset in tlc.SERIES:
        with Client(download, "tlc", _FLAG) as client:
            paths = tlc.fetch_months(client, dataset, days)
    else:
        with chicago.Portal(download, _FLAG) as portal:
            paths = chicago.fetch_days(portal, dataset, days)
    if not paths:
        raise InputError(
            f"{dataset} has no trips on the chosen days from {dates[0]} to {dates[1]}. Choose "
            "other dates, or ask the server again with download.refresh=true."
        )
    return paths


def _days(dataset: Dataset, first: date, last: date, weekdays: Collection[int]) -> list[date]:
    begins = tlc.SERIES[dataset][1] if dataset in tlc.SERIES else min(chicago.TABLES[dataset])
    if first < begins:
        raise InputError(
            f"{dataset} begins on {begins}, but the dates begin on {first}. Choose later dates, "
            f"or give your own files with {_FLAG}."
        )
    if last >= date.today():
        raise InputError(f"{last} is not over, so its trips are not published. Choose past dates.")
    period = (first + timedelta(days=offset) for offset in range((last - first).days + 1))
    days = [day for day in period if day.weekday() in weekdays]
    if not days:
        raise InputError(f"No day from {first} to {last} is a chosen weekday. Widen the dates.")
    return days
