"""Downloading the streets of an area from OpenStreetMap."""

import hashlib
import math
from pathlib import Path
from typing import TypeAlias

import networkx as nx
import numpy as np
import osmnx
import shapely

from ridebench.common.errors import InputError
from ridebench.sources.downloads.options import Download
from ridebench.sources.downloads.overpass import Overpass
from ridebench.sources.downloads.store import stored

Outline: TypeAlias = shapely.Polygon | shapely.MultiPolygon

_WORLD = shapely.box(-180, -80, 180, 84)
_MOST_KM2 = 10_000
_NEAR_METERS = 500
_SAMPLE_POINTS = 2_000


def fetch_streets(download: Download, outline: Outline) -> Path:
    """The drive network within `outline`, in longitude and latitude, as GraphML in the cache.

    Every component is kept, and so is a street that has one end outside.
    """
    outline = _checked(outline)
    with Overpass(download) as overpass:

        def write(partial: Path) -> None:
            graph = _download(overpass, outline)
            _require_coverage(overpass, graph, outline)
            _make_repeatable(graph)
            osmnx.save_graphml(graph, partial)

        return stored(overpass, f"osm_drive_{_fingerprint(outline)}.graphml", write).path


def _checked(outline: Outline) -> Outline:
    remedy = "Check the zones and their coordinate system, or give your own with --streets."
    if not _WORLD.covers(outline.envelope) or not outline.area:
        raise InputError(f"The streets' outline is no area in longitude and latitude. {remedy}")
    valid = outline if outline.is_valid else outline.buffer(0)
    # osmnx asks for the convex hull of an outline that has several parts.
    km2 = osmnx.projection.project_geometry(valid.convex_hull)[0].area / 1e6
    if km2 > _MOST_KM2:
        raise InputError(
            f"The streets' outline spans {km2:,.0f} km², and at most {_MOST_KM2:,} km² are "
            f"downloaded. {remedy}"
        )
    return valid


def _fingerprint(outline: Outline) -> str:
    """A name that stays the same whatever the order of the corners, to about 10 cm."""
    text = shapely.to_wkt(outline.normalize(), rounding_precision=6)
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _download(overpass: Overpass, outline: Outline) -> nx.MultiDiGraph:
    try:
        with overpass.serving_osmnx():
            graph = osmnx.graph_from_polygon(
                outline, network_type="drive", retain_all=True, truncate_by_edge=True
            )
    except InputError:
        raise
    except ValueError as error:
        raise _no_streets(overpass, f" (osmnx: {str(error).rstrip('.')})") from None
    if not graph.edges:
        raise _no_streets(overpass)
    return graph


def _no_streets(overpass: Overpass, detail: str = "") -> InputError:
    cause = f"the reply has no street within the outline{detail}"
    return overpass.failure(overpass.url, cause, "Check the zones and the server")


def _make_repeatable(graph: nx.MultiDiGraph) -> None:
    """Take out the time of day and the order of sets, so that the same streets give one hash."""
    graph.graph.pop("created_date", None)
    for *_, attributes in graph.edges(data=True):
        for value in attributes.values():
            if isinstance(value, list):
                value.sort(key=str)


def _require_coverage(overpass: Overpass, graph: nx.MultiDiGraph, outline: Outline) -> None:
    share, least = _covered_share(graph, outline), overpass.download.street_coverage
    if share < least:
        raise overpass.failure(
            overpass.url,
            f"only {share:.0%} of the area is within {_NEAR_METERS} m of a street in the reply, "
            f"and {least:.0%} must be",
            "Try again, lower download.street_coverage if the rest has no streets",
        )


def _covered_share(graph: nx.MultiDiGraph, outline: Outline) -> float:
    area, crs = osmnx.projection.project_geometry(outline)
    streets = osmnx.graph_to_gdfs(graph, nodes=False).geometry.to_crs(crs)
    points = _points_in(area)
    near, _ = shapely.STRtree(streets).query_nearest(points, _NEAR_METERS, all_matches=False)
    return len(near) / len(points)


def _points_in(area: Outline) -> list[shapely.Point]:
    """Evenly spread points, and never none."""
    west, south, east, north = area.bounds
    # The second term keeps the grid small around a thin or scattered area.
    step = math.sqrt(max(area.area, area.envelope.area / 100) / _SAMPLE_POINTS)
    x, y = np.meshgrid(np.arange(west, east, step), np.arange(south, north, step))
    inside = shapely.contains_xy(area, x, y)
    return [area.representative_point(), *shapely.points(x[inside], y[inside])]
