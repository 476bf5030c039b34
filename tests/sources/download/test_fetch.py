"""Choosing the trips and zones to download."""

import io
import json
import zipfile
from datetime import date

import pytest

from ridebench.common.errors import InputError
from ridebench.sources.download.config import Download
from ridebench.sources.download.fetch import fetch_zones
from support.servers import status

SHAPE = {"type": "Polygon", "coordinates": [[[0, 0], [1, 0], [1, 1], [0, 0]]]}
FEATURE = {"type": "Feature", "geometry": SHAPE, "properties": {"area_numbe": "1"}}
AREAS = json.dumps({"type": "FeatureCollection", "features": [FEATURE]}).encode()


@pytest.mark.parametrize(
    ("dataset", "day", "begins"),
    [
        ("nyc-yellow", "2008-12-31", "2009-01-01"),
        ("nyc-green", "2013-12-31", "2014-01-01"),
        ("nyc-for-hire", "2014-12-31", "2015-01-01"),
        ("nyc-high-volume", "2019-01-31", "2019-02-01"),
        ("chicago-taxi", "2012-12-31", "2013-01-01"),
        ("chicago-ride-hail", "2018-10-31", "2018-11-01"),
    ],
)
def test_dates_before_a_data_set_are_refused_without_asking(fetch, servers, dataset, day, begins):
    with pytest.raises(InputError, match=f"{dataset} begins on {begins}"):
        fetch(dataset, day, begins)
    assert servers.tlc.requests + servers.chicago.requests == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"dataset": None}, r"--trips, or set download\.dataset"),
        ({"last": date.max}, "is not over"),
        ({"weekdays": [6]}, "No day from"),
    ],
)
def test_what_cannot_have_trips_is_refused_without_asking(fetch, servers, arguments, message):
    with pytest.raises(InputError, match=message):
        fetch(**arguments)
    assert servers.tlc.requests == []


def zipped(name="taxi_zones/taxi_zones.shp"):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(name), "made-up shapes")
    return file.getvalue()


@pytest.mark.parametrize(
    ("dataset", "name", "content"),
    [
        ("nyc-green", "taxi_zones.zip", zipped()),
        ("chicago-ride-hail", "chicago_community_areas.geojson", AREAS),
    ],
    ids=["nyc", "chicago"],
)
def test_the_city_decides_the_zones_which_are_then_cached(servers, dataset, name, content):
    servers.tlc.files["misc/taxi_zones.zip"], servers.chicago.areas = zipped(), AREAS
    for _ in range(2):
        path = fetch_zones(Download(dataset=dataset))
        assert (path.name, path.read_bytes()) == (name, content)
    assert len(servers.tlc.requests + servers.chicago.requests) == 1


@pytest.mark.parametrize(
    ("dataset", "body"),
    [
        pytest.param("nyc-yellow", zipped()[:-30], id="cut zip"),
        pytest.param("nyc-yellow", zipped().replace(b"made", b"fade"), id="damaged zip"),
        pytest.param("nyc-yellow", zipped("notes.txt"), id="other zip"),
        pytest.param("chicago-taxi", AREAS[:-9], id="cut json"),
        pytest.param("chicago-taxi", b'{"features": []}', id="no areas"),
        pytest.param("chicago-taxi", AREAS.replace(b"area_numbe", b"ward"), id="other map"),
    ],
)
def test_wrong_zones_are_not_kept(servers, cached, dataset, body):
    servers.tlc.faults = servers.chicago.faults = [status(200, body)]
    with pytest.raises(InputError, match=r"(not send a whole zip|not the community).*--zones"):
        fetch_zones(Download(dataset=dataset, retries=0))
    assert cached() == []


@pytest.mark.parametrize("dataset", ["nyc-yellow", "chicago-taxi", None])
def test_without_a_server_or_a_data_set_the_flag_is_named(servers, dataset):
    servers.tlc.stop()
    servers.chicago.stop()
    with pytest.raises(InputError, match="--zones"):
        fetch_zones(Download(dataset=dataset))
