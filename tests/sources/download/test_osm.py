import copy
import inspect
import json
import socket
import time

import filelock
import osmnx
import pytest
import shapely

from ridebench.common.errors import InputError
from ridebench.sources.download.config import Download
from ridebench.sources.download.osm import fetch_streets
from support.servers import altered, status, street_grid

BOUNDS = (-74.0, 40.7, -73.96, 40.73)
OUTLINE = shapely.box(*BOUNDS).buffer(0.001, join_style="mitre")
GRID = street_grid(*BOUNDS)


def fetch(outline=OUTLINE, **options):
    return fetch_streets(Download(**options), outline)


def answer(elements, **more):
    return status(200, json.dumps({"elements": elements, **more}).encode())


def process_state():
    settings = {name: getattr(osmnx.settings, name) for name in osmnx.settings.__annotations__}
    return copy.deepcopy(settings), socket.getaddrinfo, osmnx._overpass._overpass_request


@pytest.fixture(autouse=True)
def _streets(servers, monkeypatch):
    servers.overpass.elements = GRID
    # The first thing that osmnx's own sender does, before it would ask the public server.
    monkeypatch.setattr(osmnx._http, "_config_dns", lambda _: pytest.fail("osmnx looked up a name"))


def test_osmnx_still_sends_every_query_through_the_private_function_that_we_replace(monkeypatch):
    assert list(inspect.signature(osmnx._overpass._overpass_request).parameters) == ["data"]
    sent = []

    def send(data):
        sent.append(data)
        return {"elements": GRID}

    monkeypatch.setattr(osmnx._overpass, "_overpass_request", send)
    graph = osmnx.graph_from_polygon(OUTLINE, network_type="drive", retain_all=True)
    assert len(graph) == 32
    assert [list(data) for data in sent] == [["data"]]


def test_the_drive_network_is_saved_as_graphml(servers):
    graph = osmnx.load_graphml(fetch())
    # The four corners are bends, not crossings.
    assert (len(graph), len(graph.edges)) == (32, 112)
    (request,) = servers.overpass.requests
    assert '["motorcar"!~"no"]' in request.query["data"]
    assert request.headers["User-Agent"].startswith("ridebench/")


def test_the_same_area_is_reused_offline_and_another_is_not(servers):
    path = fetch()
    servers.overpass.stop()
    assert fetch(OUTLINE.reverse()) == path
    with pytest.raises(InputError, match=f"{servers.overpass.url}/interp.*offline.*--streets"):
        fetch(shapely.box(*BOUNDS))


def test_the_file_does_not_depend_on_the_time(monkeypatch):
    content = fetch().read_bytes()
    monkeypatch.setattr(osmnx.utils, "ts", lambda *_, **__: "later")
    assert fetch(refresh=True).read_bytes() == content


def test_an_outline_in_parts_keeps_the_streets_of_each():
    parts = [shapely.box(west, 40.699, west + 0.01, 40.731) for west in (-74.001, -73.969)]
    graph = osmnx.load_graphml(fetch(shapely.MultiPolygon(parts)))
    assert {-74.0, -73.96} <= {lon for _, lon in graph.nodes(data="x")}


def test_nothing_is_left_in_the_process_or_the_current_folder(servers, tmp_path, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    before = process_state()
    fetch()
    servers.overpass.faults = [status(400)]
    with pytest.raises(InputError, match="answered 400"):
        fetch(refresh=True)
    assert process_state() == before
    assert list((tmp_path / "here").iterdir()) == []


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (status(429), "throttling"),
        (status(504), "answered 504"),
        (answer(GRID, remark="runtime error: out of time"), "remark.*out of time"),
        (answer(GRID[1:]), "lacks some nodes"),
        (altered(cut_at=500, states_length=False), "cut off"),
        (status(200, b"<html><p>Too busy</p></html>"), "Too busy"),
        (status(200, b"[]"), "no street data"),
    ],
)
def test_a_faulty_reply_is_refused_or_retried(servers, cached, fault, message):
    servers.overpass.faults = [fault] * 3
    with pytest.raises(InputError, match=f"{message}.*attempts: 2.*--streets"):
        fetch(retries=1)
    assert cached() == []
    assert [fetch().name] == cached()


def test_the_wait_after_a_429_is_at_least_30_seconds(servers, waits):
    throttled = [status(429, headers={"Retry-After": wait}) for wait in ("1", "45")]
    servers.overpass.faults = [status(429), status(504), *throttled]
    assert fetch(retry_wait_s=1).exists()
    assert waits == [30, 2, 30, 45]


def test_part_of_the_area_is_refused_unless_allowed(servers, cached):
    servers.overpass.elements = street_grid(-74.0, 40.7, -73.985, 40.73)
    with pytest.raises(InputError, match=r"only 5\d% of the area.*download\.street_coverage"):
        fetch()
    assert cached() == []
    assert fetch(street_coverage=0.4).exists()


@pytest.mark.parametrize(
    "elements", [[], GRID[:36], street_grid(10, 50, 10.1, 50.1)], ids=["none", "nodes", "elsewhere"]
)
def test_a_reply_without_streets_is_refused(servers, elements):
    servers.overpass.elements = elements
    with pytest.raises(InputError, match="no street within the outline"):
        fetch()


@pytest.mark.parametrize(
    "fault",
    [altered(delay_s=30), altered(pause_s=0.1), status(429, headers={"Retry-After": "55"})],
    ids=["silent", "trickling", "busy"],
)
def test_the_deadline_holds(servers, cached, fault):
    servers.overpass.faults = [fault]
    began = time.monotonic()
    with pytest.raises(InputError, match="deadline"):
        fetch(street_deadline_s=0.3)
    assert time.monotonic() - began < 3
    assert cached() == []


def test_the_deadline_holds_while_another_build_downloads():
    path = fetch()
    lock = filelock.FileLock(path.with_name(f".{path.name}.lock"))
    with lock, pytest.raises(InputError, match="Another build"):
        fetch(refresh=True, street_deadline_s=0.1)


@pytest.mark.parametrize(
    ("outline", "message"),
    [
        (shapely.Polygon(), "no area"),
        (shapely.box(980_000, 190_000, 990_000, 200_000), "longitude and latitude"),
        (shapely.box(-76, 40, -73, 43), "at most 10,000 km²"),
    ],
    ids=["empty", "in feet", "huge"],
)
def test_a_bad_outline_is_refused_without_asking(servers, outline, message):
    with pytest.raises(InputError, match=message):
        fetch(outline)
    assert servers.overpass.requests == []


def test_a_recorded_reply_gives_the_loop(servers, real_data):
    replies = real_data / "streets" / "osm_replies"
    servers.overpass.faults = [status(200, (replies / "overpass_chicago_loop.json").read_bytes())]
    place = json.loads((replies / "nominatim_chicago_loop.json").read_bytes())[0]
    outline = shapely.geometry.shape(place["geojson"])
    whole_reply = osmnx.load_graphml(real_data / "streets" / "chicago_loop_drive.graphml")
    inside = osmnx.truncate.truncate_graph_polygon(whole_reply, outline)
    assert len(inside) > 300
    assert set(inside) <= set(osmnx.load_graphml(fetch(outline)))
