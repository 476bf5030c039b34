import numpy as np
import pyarrow as pa
import pytest

from ridebench.common.errors import InputError
from ridebench.common.tabular.workspace import open_workspace
from ridebench.sources.locate import SnapMemo, cell_of
from sources.made_up_trips import clean, locator, points, save, trip

STREETS = locator(points_first=True)
NO_ZONES = {"origin": None, "to": None}


def _ends(result):
    return list(zip(result.trips["origin"], result.trips["destination"], strict=True))


@pytest.mark.parametrize(
    ("row", "on_zones", "on_streets"),
    [
        (trip() | points(), (0, 1), (100, 102)),
        (trip(**NO_ZONES) | points(), (100, 102), (100, 102)),
        (trip(origin=264) | points(), (100, 1), (100, 102)),
        (trip() | points(start=(None, None)), (0, 1), (0, 102)),
        (trip() | points(end=(0.0, 0.0)), (0, 1), (100, 1)),
    ],
    ids=["both", "no ids", "unknown zone", "no point", "zeros"],
)
def test_ids_or_points_win_and_the_other_fills_in(tmp_path, row, on_zones, on_streets):
    path = save(tmp_path / "trips.parquet", [row])
    assert _ends(clean(path)) == [on_zones]
    assert _ends(clean(path, sites=STREETS)) == [on_streets]


@pytest.mark.parametrize(
    ("start", "reason"),
    [
        ((0.0, 0.0), "unlocated"),
        ((-73.995, 0.0), "unlocated"),
        ((-73.995, None), "unlocated"),
        ((-3547.9, 40.75), "unlocated"),
        ((-73.5, 40.75), "outside_area"),
        ((40.75, -73.5), "outside_area"),
        ((-73.995, 40.85), "outside_area"),
        ((-73.976, 40.76), "same_node"),
    ],
)
def test_a_point_that_cannot_be_used_is_counted(tmp_path, start, reason):
    rows = [trip(**NO_ZONES) | points(), trip(**NO_ZONES) | points(start)]
    assert clean(save(tmp_path / "trips.csv", rows), sites=STREETS).dropped == {reason: 1}


def test_swapped_axes_are_put_right_and_noted(tmp_path):
    path = save(tmp_path / "trips.csv", [trip() | points(start=(40.75, -73.995))])
    result = clean(path, sites=STREETS)
    assert (_ends(result), result.repaired) == ([(100, 102)], {"swapped_coordinates": 1})
    assert "1 of 1 trips had longitude and latitude swapped" in result.notes[0]
    assert clean(path).repaired == {}


def test_a_file_without_coordinates_is_placed_by_zone_and_says_so(tmp_path):
    path = save(tmp_path / "trips.parquet", [trip()])
    assert "placed by zone" in clean(path, sites=STREETS).notes[0]
    with pytest.raises(InputError, match=r"only zone ids.*--zones"):
        clean(path, sites=locator({}, points_first=True))


def test_a_trip_within_a_wide_site_is_kept(tmp_path):
    path = save(tmp_path / "trips.parquet", [trip(origin=20), trip(to=10)])
    result = clean(path, sites=locator(first_wide_site=1))
    assert (_ends(result), result.dropped) == ([(1, 1)], {"same_node": 1})


def test_tlcs_unknown_zone_is_a_place_on_a_network_that_has_it(tmp_path):
    path = save(tmp_path / "trips.csv", [trip(origin=264, to=265)])
    assert _ends(clean(path, sites=locator({264: 0, "265": 1}))) == [(0, 1)]


def test_new_yorks_columns_on_a_network_elsewhere_are_noted(tmp_path):
    result = clean(save(tmp_path / "trips.csv", [trip()]), sites=locator(west=-9.2, south=38.7))
    assert "read in its miles and dollars" in result.notes[0]


def test_ids_that_cannot_be_told_apart_are_refused(tmp_path):
    with pytest.raises(InputError, match="'010' and another both stand for 10"):
        clean(save(tmp_path / "trips.csv", [trip()]), sites=locator({"10": 0, "010": 1}))


def test_an_error_in_snapping_is_not_blamed_on_the_file(tmp_path):
    path = save(tmp_path / "trips.csv", [trip(**NO_ZONES) | points()])
    with pytest.raises(ZeroDivisionError):
        clean(path, sites=locator(snap=lambda lon, lat: 1 // 0))


def test_the_memo_asks_once_and_tells_apart_points_that_share_a_slot():
    asked = []

    def snap(lon, lat):
        asked.extend(zip(lon, lat, strict=True))
        return np.where(lat > 0, np.round(lon * 100), -1)

    rows = "VALUES (1, 2), (1.00001, 2), (1.4096, 2), (-179.5, -89)"
    with open_workspace() as workspace:
        cells = workspace.rows(f"SELECT {cell_of('x', 'y')} FROM ({rows}) AS points(x, y)")
    memo = SnapMemo(snap)
    assert [memo.sites(pa.chunked_array([cell]))[0].as_py() for cell in cells] == [
        100,
        100,
        141,
        -1,
    ]
    np.testing.assert_allclose(asked, [(1, 2), (1.4096, 2), (-179.5, -89)])


def test_a_busy_memo_snaps_blocks_and_gives_the_same_sites():
    calls = []

    def snap(lon, lat):
        calls.append(len(lon))
        return np.round(lon * 10_000).astype(int) % 97 + np.round(lat * 10_000).astype(int) % 89

    points = "SELECT 1 + n % 50 / 1e4 AS x, 2 + n // 50 / 1e4 AS y FROM range(2000) AS numbers(n)"
    with open_workspace() as workspace:
        rows = workspace.rows(f"SELECT {cell_of('x', 'y')}, x, y FROM ({points})")
    memo = SnapMemo(snap)
    sites = [memo.sites(pa.chunked_array([[cell]]))[0].as_py() for cell, *_ in rows]
    assert len(calls) < 220
    assert sites == snap(*np.array(rows)[:, 1:].T).tolist()
