import json

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import ridebench
from ridebench.networks.config import Zoning
from ridebench.networks.stations import read_stations
from ridebench.networks.zone_files import read_zones
from ridebench.networks.zone_map import ZoneMap
from ridebench.sources.config import Reading
from ridebench.sources.in_memory import as_files
from support import town as truth

PLANE = {"network__kind": "plane", "network__points": 200, "fit__kmh": 13}


def test_counted_stations_get_nodes_of_their_own_in_their_zones(build_town):
    instance = build_town(**PLANE, network__stations={"302": 3, "311": 1})
    assert instance.nodes.zone[instance.stations.node].tolist() == [302, 302, 302, 311]
    assert not instance.requests.origin.isin(instance.stations.node).any()


@pytest.fixture
def afdc(tmp_path):
    """Two working chargers at one address; one closed, one of gas, one far away."""
    lon, lat = truth.degrees([1500, 1500, 500, 500, 30_000], [500] * 5)
    columns = {
        "Fuel Type Code": ["ELEC", "ELEC", "ELEC", "CNG", "ELEC"],
        "Status Code": list("EPTEE"),
    }
    columns |= {
        "EV Level2 EVSE Num": [2, None, 1, None, 1],
        "EV DC Fast Count": [1, 4, None, None, None],
    }
    pd.DataFrame(columns | {"Latitude": lat, "Longitude": lon}).to_csv(
        tmp_path / "afdc.csv", index=False
    )
    return tmp_path / "afdc.csv"


@pytest.mark.parametrize(
    "keys", [PLANE, {}, {"network__kind": "grid"}], ids=["plane", "zones", "grid"]
)
def test_an_afdc_file_gives_the_working_chargers_in_the_area(build_town, afdc, keys):
    instance = build_town({"stations": afdc}, **keys)
    assert instance.nodes.zone[instance.stations.node].tolist() == [302, 302]
    assert instance.stations.plugs.tolist() == [3, 4]
    assert ridebench.generate(instance, afdc.parent / "again").stations.equals(instance.stations)


def test_a_file_may_count_stations_by_zone(build_town, tmp_path):
    (tmp_path / "s.csv").write_text("Zone;Count\n3.03e+02;2\n0301;1\n999;5\n")
    instance = build_town({"stations": tmp_path / "s.csv"})
    assert instance.nodes.zone[instance.stations.node].tolist() == [301, 303, 303]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n", "s.csv"),
        ('{"fuel_stations": [{"latitude": 4', "cut off"),
        ("zone,count\n301,many\n", "'many'"),
        ("zone\n7\n", "no electric station"),
        ("zone,Fuel Type Code\n301,ELEC.\n", "unknown fuel type"),
    ],
)
def test_an_unusable_station_file_is_refused(build_town, tmp_path, text, message):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(ridebench.InputError, match=message):
        build_town({"stations": tmp_path / "s.csv"})


def test_a_station_needs_a_place_that_exists(build_town, tmp_path):
    assert len(build_town(network__stations={"0301": 2}).stations) == 2
    with pytest.raises(ridebench.InputError, match="names the zone 999"):
        build_town(network__stations={"999": 1})
    (tmp_path / "s.csv").write_text("lon,lat\n-73.98,40.74\n-73.98,\n")
    with pytest.raises(ridebench.InputError, match="row 2 is blank"):
        build_town({"stations": tmp_path / "s.csv"})


def test_a_swapped_station_is_repaired_and_a_far_one_counted(build_town, tmp_path):
    lon, lat = truth.degrees([500, 1500, 40_000], [500] * 3)
    rows = f"lon,lat\n{lon[0]},{lat[0]}\n{lat[1]},{lon[1]}\n{lon[2]},{lat[2]}\n"
    (tmp_path / "s.csv").write_text(rows)
    instance = build_town({"stations": tmp_path / "s.csv"})
    assert instance.nodes.zone[instance.stations.node].tolist() == [301, 302]
    assert instance.manifest["network"]["notes"][-2:] == [
        "Longitude and latitude were swapped back for 1 station.",
        "The station file has 1 station outside the area.",
    ]


@pytest.mark.parametrize("form", ["json", "geojson", "csv", "lines"])
def test_the_api_gives_the_same_stations_as_the_website(town, afdc, tmp_path, caplog, form):
    table = pd.read_csv(afdc).rename(columns=lambda name: name.lower().replace(" ", "_"))
    table = table.rename(columns={"ev_dc_fast_count": "ev_dc_fast_num"}).convert_dtypes()
    rows = json.loads(table.to_json(orient="records"))
    features = [
        {"geometry": {"coordinates": [row["longitude"], row["latitude"]]}, "properties": row}
        for row in rows
    ]
    # A search for the nearest stations states its own centre too.
    reply = {"longitude": -73.98, "latitude": 40.75, "total_results": 9, "fuel_stations": rows}
    texts = {
        "json": json.dumps(reply, indent=1),
        "geojson": json.dumps({"type": "FeatureCollection", "features": features}),
        "csv": table.to_csv(index=False),
        "lines": "\n".join(map(json.dumps, rows)),
    }
    (tmp_path / "reply").write_text(texts[form])
    zones = ZoneMap(read_zones(town[1]["zones"], Zoning())[0])
    stations, count, _ = read_stations(tmp_path / "reply", zones, 250)
    assert (stations.row.tolist(), stations.plugs.tolist(), count) == ([1, 1], [3, 4], 5)
    assert ("only 5 of the 9" in caplog.text) == (form == "json")


@pytest.fixture
def zones(town):
    return ZoneMap(read_zones(town[1]["zones"], Zoning())[0])


@pytest.mark.parametrize("form", ["geoparquet", "projected", "wkt", "frame"])
def test_stations_may_be_a_column_of_points(zones, tmp_path, form):
    points = geopandas.points_from_xy([585_400, 586_300], [4_510_200, 4_510_700], crs=32618)
    frame, path = geopandas.GeoDataFrame({"plugs": [3, 4]}, geometry=points), tmp_path / "s"
    if form == "wkt":
        frame.to_crs(4326).to_csv(path, index=False)
    elif form != "frame":
        frame.to_crs(2263 if form == "projected" else 4326).rename_geometry("at").to_parquet(path)
    with as_files(Reading(), stations=frame if form == "frame" else path) as files:
        stations, _, _ = read_stations(files["stations"], zones, 250)
    found = np.array([stations.x, stations.y, stations.plugs]).tolist()
    assert found == [[585_400, 586_300], [4_510_200, 4_510_700], [3, 4]]


def test_a_line_among_the_stations_is_refused(zones, tmp_path):
    (tmp_path / "s.csv").write_text('geometry\nPOINT (-74 40.7)\n"LINESTRING (-74 40, -74 41)"\n')
    with pytest.raises(ridebench.InputError, match="row 2"):
        read_stations(tmp_path / "s.csv", zones, 250)


@pytest.mark.parametrize(
    ("columns", "rows"),
    [
        ({"geometry": shapely.box(0, 0, 1, 1)}, [1]),
        ({"geometry": shapely.Point(0, 0), "count": 2}, [1, 1]),
    ],
)
def test_stations_by_zone_may_come_with_the_zones_shapes(zones, tmp_path, columns, rows):
    pd.DataFrame([{"zone": 302} | columns]).to_csv(tmp_path / "s.csv", index=False)
    assert read_stations(tmp_path / "s.csv", zones, 250)[0].row.tolist() == rows
