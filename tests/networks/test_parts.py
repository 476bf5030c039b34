"""Maps whose parts do not connect."""

import pytest

from ridebench import InputError
from support import town as truth

WEST_BANK = [301, 305, 309]


@pytest.mark.parametrize(
    ("keys", "strays"),
    [({}, 20), ({"network__kind": "plane", "network__points": 30}, 0)],
    ids=["zones", "plane"],
)
def test_the_bank_with_the_trips_is_kept_and_the_other_named(
    build_town, tmp_path, caplog, keys, strays
):
    zones = truth.zone_frame().query("LocationID not in [302, 306, 310, 314]")
    trips = truth.trip_frame(200).query("tpep_pickup_datetime.dt.day_of_week < 5")
    ends = trips[["PULocationID", "DOLocationID"]]
    west = ends.isin(WEST_BANK).all(axis=1)
    east = ends.isin([303, 304]).all(axis=1)
    trips[west | east & (east.cumsum() <= strays)].to_parquet(tmp_path / "t.parquet")
    files = {"trips": tmp_path / "t.parquet", "zones": truth.write_zones(tmp_path / "z.zip", zones)}
    instance = build_town(files, **keys)
    cleaning = instance.manifest["cleaning"]
    assert sorted(set(instance.nodes.zone)) == WEST_BANK
    assert (cleaning["kept"], cleaning["dropped"]["outside_area"]) == (west.sum(), strays)
    assert len(instance.manifest["network"]["left_out"]) == 7
    assert ("zones.crossings" in caplog.text) == bool(strays)


def test_trips_that_all_cross_the_river_call_for_a_crossing(build_town, tmp_path):
    zones = truth.zone_frame().query("LocationID not in [302, 306, 310]")
    trips = truth.trip_frame(20).assign(PULocationID=301, DOLocationID=303)
    trips.to_parquet(tmp_path / "t.parquet")
    files = {"trips": tmp_path / "t.parquet", "zones": truth.write_zones(tmp_path / "z.zip", zones)}
    with pytest.raises(InputError, match=r"do not connect.*zones\.crossings"):
        build_town(files)


def test_the_streets_with_the_trips_are_kept(build_town, street_town, tmp_path, caplog):
    streets = truth.street_graph()
    streets.remove_nodes_from(f"{column},{line}" for column in (7, 8) for line in range(12))
    streets.remove_nodes_from(f"{column},11" for column in range(7))
    files = street_town | {"streets": truth.write_streets(tmp_path / "s.graphml", streets)}
    instance = build_town(files, network__kind="streets")
    assert len(instance.nodes) == 7 * 11
    assert "leaves out 84 nodes" in caplog.text
    assert "roads between the parts" in caplog.text
