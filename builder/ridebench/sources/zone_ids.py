"""Holding a file's zone ids against the network: its ids, its names and the trips' coordinates."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ridebench.common.errors import log
from ridebench.common.tabular.read import plain_id
from ridebench.sources.checks import TripSample
from ridebench.sources.layouts import ENDS
from ridebench.sources.locate import Locator
from ridebench.sources.read import OpenTrips

_FEWEST_ENDS = 10
# The share of ids that agree with their coordinates. A few never do, along the zones' borders.
_TRUSTED, _OF_THESE_ZONES = 0.9, 0.5
_IDS_NAMED = 5


class IdVerdict(NamedTuple):
    """How far a file's zone ids are used."""

    trips: OpenTrips
    """Without the ids, if they are those of other zones."""
    points_win: bool
    notes: list[str]


def judge_ids(sample: TripSample, locator: Locator) -> IdVerdict:
    """Decide by the file's first trips, and warn. A known layout's ids are trusted."""
    trips = sample.trips
    roles = [role for end in ENDS if (role := f"{end}_zone") in trips.fields]
    if not (sample.reading.is_custom and roles and locator.zone_sites):
        return IdVerdict(trips, False, [])
    names = " and ".join(f"'{trips.fields[role][0].name}'" for role in roles)
    share, notes = min(_agreement(sample, locator, end) for end in ENDS), []
    # Cells and streets follow the zones' borders too loosely for the higher bar.
    points_win = share < (_OF_THESE_ZONES if locator.points_first else _TRUSTED)
    if points_win:
        notes.append(
            f"In {trips.path.name}, the ids in {names} disagree with the coordinates of "
            f"{1 - share:.0%} of the trips, so the trips were placed by their coordinates. "
            "If the ids are in another column of the zones, name it with zones.id."
        )
    if share < _OF_THESE_ZONES:
        trips = replace(trips, fields={k: v for k, v in trips.fields.items() if k not in roles})
    elif unknown := _unknown(sample, locator, roles):
        listed = [f"'{zone[:40]}'" for zone in unknown[:_IDS_NAMED]]
        notes.append(
            f"In {trips.path.name}, these values of {names} are neither a zone's id nor the name "
            f"of just one zone: {', '.join(listed + ['and more'] * (len(unknown) > _IDS_NAMED))}."
        )
    for note in notes:
        log.warning("%s", note)
    return IdVerdict(trips, points_win, notes)


def _agreement(sample: TripSample, locator: Locator, end: str) -> float:
    """Of the trips with an id and a point in the area at `end`, the share where the two agree."""
    west, south, east, north = locator.bounds
    rows = sample.rows[[f"{end}_zone", f"{end}_lon", f"{end}_lat"]].dropna()
    zones, lon, lat = (rows[name].to_numpy() for name in rows)
    inside = (west <= lon) & (lon <= east) & (south <= lat) & (lat <= north)
    if inside.sum() < _FEWEST_ENDS:
        return 1
    by_id = {plain_id(zone): site for zone, site in locator.zone_sites.items()}
    by_name = locator.name_sites
    sites = (by_id.get(plain_id(zone), by_name.get(zone.lower(), -1)) for zone in zones[inside])
    agrees = [
        site == point or point in locator.wide_points.get(site, ())
        for site, point in zip(sites, locator.snap(lon[inside], lat[inside]), strict=True)
        if point >= 0
    ]
    return float(np.mean(agrees)) if len(agrees) >= _FEWEST_ENDS else 1


def _unknown(sample: TripSample, locator: Locator, roles: list[str]) -> list[str]:
    """The values that stand for no zone of the zone file, the most frequent first."""
    if not locator.zone_names:
        return []
    ids = set(map(plain_id, [*locator.zone_names, *locator.zone_sites]))
    names = locator.named_zones
    values = sample.rows[roles].melt()["value"].value_counts().index
    return [zone for zone in values if plain_id(zone) not in ids and zone.lower() not in names]
