"""Downloading the zones that a city's trips refer to."""

from pathlib import Path

from ridebench.sources.downloads import chicago, tlc
from ridebench.sources.downloads.client import Client
from ridebench.sources.downloads.options import Download

_FLAG = "--zones"


def fetch_zones(download: Download) -> Path:
    """TLC's taxi_zones.zip, or Chicago's community areas as GeoJSON, in the cache."""
    if download.chosen_dataset(_FLAG) in tlc.SERIES:
        with Client(download, "tlc", _FLAG) as client:
            return tlc.fetch_taxi_zones(client)
    with chicago.Portal(download, _FLAG) as portal:
        return chicago.fetch_community_areas(portal)
