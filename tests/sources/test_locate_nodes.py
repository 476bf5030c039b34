from collections import Counter

import pytest

from ridebench.common.errors import InputError
from ridebench.common.tabular import workspace
from sources.made_up_trips import clean, locator, save, trip

WIDE = locator(first_wide_site=0)


def _trips(count, **values):
    return [trip(f"2018-03-14 08:{n // 60:02}:{n % 60:02}", **values) for n in range(count)]


def test_the_two_ends_are_drawn_evenly_and_independently(tmp_path):
    nodes = [[0, 1, 2], [3, 4, 5], [6, 6, 6]]
    result = clean(save(tmp_path / "trips.parquet", _trips(2700)), sites=WIDE, nodes=(nodes, nodes))
    pairs = Counter(zip(result.trips["origin"], result.trips["destination"], strict=True))
    assert set(pairs) == {(origin, end) for origin in nodes[0] for end in nodes[1]}
    assert all(250 < count < 350 for count in pairs.values())


def test_the_draw_never_changes(tmp_path):
    nodes = [list(range(1000)), list(range(1000, 2000))]
    result = clean(save(tmp_path / "trips.csv", [trip()]), sites=WIDE, nodes=(nodes, nodes))
    assert (result.trips["origin"], result.trips["destination"]) == ([680], [1882])


def test_every_row_is_counted_again_under_its_first_reason(tmp_path):
    rows = [
        *(trip(party=0), trip(fare=-9.5), trip(party=9), trip(to=264), trip("2017-01-01 08:00")),
        *(trip(to=132, party=0), trip(to=132, party=9), trip(to=10, party=0)),
    ]
    nodes = [[7], [8], [-1]]
    result = clean(save(tmp_path / "trips.csv", rows), sites=WIDE, nodes=(nodes, nodes))
    assert (result.trips["origin"], result.repaired) == ([7], {"no_passengers": 1})
    assert result.dropped == {
        "outside_dates": 1,
        "unlocated": 1,
        "outside_area": 2,
        "same_node": 1,
        "refund": 1,
        "too_many_passengers": 1,
    }


def test_the_highest_fares_are_those_within_the_final_area(tmp_path):
    rows = [trip(fare=3 + step) for step in range(20)] + _trips(20, to=132, fare=52)
    nodes = [[0], [1], [-1]]
    result = clean(save(tmp_path / "trips.csv", rows), nodes=(nodes, nodes), preset="pilot")
    assert (result.dropped, result.limits["fare_cut"]) == ({"outside_area": 20, "top_fare": 1}, 21)


def test_neither_files_nor_threads_change_the_draw(tmp_path, monkeypatch):
    rows, nodes = _trips(600, to=10), [list(range(-1, 9))]
    whole = clean(save(tmp_path / "all.parquet", rows), sites=WIDE, nodes=(nodes, nodes))
    monkeypatch.setattr(workspace, "_MOST_THREADS", 1)
    parts = save(tmp_path / "a.csv", rows[:99:-1]), save(tmp_path / "b.json", rows[:100])
    assert clean(*parts, sites=WIDE, nodes=(nodes, nodes)).trips == whole.trips


def test_nodes_that_leave_no_trip_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"No trips are left.*outside the area"):
        clean(save(tmp_path / "trips.csv", [trip()]), nodes=([[0], [1]], [[0], [-1]]))
