"""Explaining why no trip of a file has a place at both ends."""

from ridebench.sources.layouts import ENDS
from ridebench.sources.locating import Locator
from ridebench.sources.opening import OpenTrips

_REMEDY = (
    "Use files with a zone id, or longitude and latitude in degrees, at both ends; if this one has "
    "them, name their columns as in --set reading.columns.dropoff_zone=NAME"
)


def why_unplaced(trips: OpenTrips, locator: Locator) -> str | None:
    """The cause and the remedy, or None if some row does name both its ends."""
    points = [f"{end}_lon + {end}_lat IS NOT NULL" for end in ENDS]
    zones = [f"{end}_zone IS NOT NULL" for end in ENDS]
    tracts = [f"{end}_tract IS NOT NULL AND {bool(locator.tract_sites)}" for end in ENDS]
    pickup, dropoff = (
        f"({point} OR {tract} OR {zone} AND {bool(locator.zone_sites)})"
        for point, zone, tract in zip(points, zones, tracts, strict=True)
    )
    tests = (f"{pickup} AND {dropoff}", " AND ".join(zones), f"{pickup} OR {zones[0]}")
    [(has_both, has_zones, has_pickup)] = trips.typed.table.workspace.rows(
        f"SELECT {', '.join(f'bool_or({test})' for test in tests)} FROM ({trips.sql})"
    )
    if has_both:
        return None
    if has_zones:
        return (
            f"{trips.path} gives only zone ids, and the network has no zones. Name the zones' "
            "polygons with --zones, or use files with coordinates."
        )
    if has_pickup:
        return f"{trips.path} gives only where trips start, not where they end. {_REMEDY}."
    return f"{trips.path} has no pickup zone id or coordinates in any row. {_REMEDY}."
