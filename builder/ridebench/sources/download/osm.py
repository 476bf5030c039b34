"""Downloading a street graph from OpenStreetMap's Overpass service.

osmnx's sender retries without limit, only logs a `remark`, writes ./cache, may ask 8.8.8.8 for
addresses and replaces `socket.getaddrinfo` for good. With ours in its place none of that runs,
and none of osmnx's settings has to change. The sender is private to osmnx, so a test checks that
it is still there and still used.
"""

import hashlib
import json
import math
import threading
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import networkx as nx
import numpy as np
import osmnx
import shapely

from ridebench.common.errors import InputError
from ridebench.sources.download.config import Download
from ridebench.sources.download.http import Client, TransientError, stored

Outline: TypeAlias = shapely.Polygon | shapely.MultiPolygon
Reply = dict[str, Any]

_WORLD = shapely.box(-180, -80, 180, 84)
_MOST_KM2 = 10_000
_NEAR_METERS = 500
_SAMPLE_POINTS = 2_000
_QUEUE_S = 30
_ANOTHER_SERVER = "Try again later or name another server in download.overpass_url"
_sender_lock = threading.Lock()


class Overpass(Client):
    """A session with an Overpass server, whose deadline runs from now."""

    # Its operators block clients that come back sooner, and it sends no Retry-After.
    throttled_wait_s = 30.0

    def __init__(self, download: Download) -> None:
        super().__init__(download, "overpass", "--streets")
        self.url = f"{self.base_url}/interpreter"
        self.deadline = time.monotonic() + download.street_deadline_s
        # The server is silent while a query queues, and for as long as the query allows itself.
        self.silence_s = max(download.timeout_s, osmnx.settings.requests_timeout + _QUEUE_S)

    @contextmanager
    def serving_osmnx(self) -> Iterator[None]:
        """Within the block, osmnx's queries go through this session."""
        with _sender_lock:
            original = osmnx._overpass._overpass_request
            osmnx._overpass._overpass_request = self.query
            try:
                yield
            finally:
                osmnx._overpass._overpass_request = original

    def query(self, data: Mapping[str, str]) -> Reply:
        """A whole reply, by the deadline."""
        reply: Future[Reply] = Future()

        def work() -> None:
            try:
                reply.set_result(self.retrying(self.url, lambda: self._attempt(data)))
            except Exception as error:
                reply.set_exception(error)

        # No socket time-out bounds a name look-up or trickling headers, so a thread is waited for.
        threading.Thread(target=work, daemon=True).start()
        try:
            return reply.result(timeout=self.deadline - time.monotonic())
        except TimeoutError:
            cause = f"no whole reply by the deadline of {self.download.street_deadline_s:g} s"
            remedy = "Try again later or raise download.street_deadline_s"
            raise self.failure(self.url, cause, remedy) from None

    def _attempt(self, data: Mapping[str, str]) -> Reply:
        body = self.read(self.url, "POST", data=data)
        try:
            reply = json.loads(body)
            fault = self._fault(reply)
        except (ValueError, KeyError, TypeError):
            fault = f"the reply is cut off or no street data: {self.quote(body)}"
        if fault:
            raise TransientError(fault, _ANOTHER_SERVER)
        return reply

    def _fault(self, reply: Reply) -> str | None:
        # A query that runs out of time or memory still answers 200, with what it had so far.
        if "remark" in reply:
            return f"the server stopped with the remark {self.quote(str(reply['remark']).encode())}"
        elements = reply["elements"]
        placed = {e["id"] for e in elements if e["type"] == "node" and "lat" in e and "lon" in e}
        if not all(placed.issuperset(e["nodes"]) for e in elements if e["type"] == "way"):
            return "the reply lacks some nodes of its streets"
        return None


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
