import pandas as pd
import pytest

import ridebench
from support.town import SECONDS_A_KM, point_trip_frame, trip_frame, true_km

ENDS = ["PULocationID", "DOLocationID"]


def busiest(trips, count):
    """The weekdays' trips of the busiest pairs of zones. Ties go to the lowest ids."""
    weekdays = trips[trips.tpep_pickup_datetime.dt.day_of_week < 5]
    return weekdays.groupby(ENDS).size().sort_values(ascending=False, kind="stable")[:count]


def by_zones(instance, requests):
    ends = (requests[end].map(instance.nodes.zone) for end in ("origin", "destination"))
    return requests.groupby(list(ends)).size()


def test_only_the_busiest_pairs_are_drawn_and_each_as_often_as_it_was_seen(town, tmp_path):
    trips = trip_frame()
    trips.loc[::7, ENDS] = 305, 302
    trips.loc[::20, ENDS] = 305, 311
    real, keys = busiest(trips, 5), {"busiest_pairs": 5, "requests": 20_000, "episodes": 1}
    instance = ridebench.build(
        town[0], tmp_path / "a", trips=trips, zones=town[1]["zones"], overrides=keys,
        cleaned=tmp_path / "rows.parquet",
    )  # fmt: skip
    drawn = by_zones(instance, instance.requests)
    assert (drawn / 20_000).to_dict() == pytest.approx((real / real.sum()).to_dict(), abs=0.01)
    cleaning, rare = instance.manifest["cleaning"], busiest(trips, None).sum() - real.sum()
    assert (cleaning["kept"], cleaning["dropped"]["rare_pair"]) == (real.sum(), rare)
    assert (pd.read_parquet(tmp_path / "rows.parquet").outcome == "rare_pair").sum() == rare
    assert ridebench.validate(instance) == []


def test_test_days_do_not_choose_the_pairs_and_arcs_learn_from_all_trips(build_town):
    trips = trip_frame()
    is_late = trips.tpep_pickup_datetime >= "2021-02-22"
    trips.loc[is_late & (trips.index % 2 == 0), ENDS] = 301, 312
    splits = {"train": ["2021-02-01", "2021-02-19"], "test": ["2021-02-22", "2021-02-26"]}
    keys = {"splits": splits, "fleet": 1, "mode": "replay"}
    arcs = build_town({"trips": trips}, **keys).arcs
    instance = build_town({"trips": trips}, busiest_pairs=4, **keys)
    assert set(by_zones(instance, instance.requests).index) <= set(
        busiest(trips[~is_late], 4).index
    )
    pd.testing.assert_frame_equal(instance.arcs, arcs)


def test_pairs_of_too_many_nodes_are_refused(build_town, monkeypatch):
    monkeypatch.setattr("ridebench.recipes.busiest_pairs.MAX_SECTORS", 12)
    with pytest.raises(ridebench.InputError, match=r"156 busiest pairs join 13 nodes"):
        build_town(busiest_pairs=1000)


def test_timed_trips_of_another_year_give_times_and_parties_but_no_demand(build_town, tmp_path):
    timed = trip_frame(seed=1).assign(passenger_count=3)
    timed[list(timed.filter(like="datetime"))] -= pd.Timedelta(days=364)
    timed.to_parquet(tmp_path / "timed.parquet")
    trips = trip_frame()[["tpep_pickup_datetime", *ENDS]].set_axis(["at", "from", "to"], axis=1)
    instance = build_town(
        {"trips": trips, "timed_trips": tmp_path / "timed.parquet"},
        reading__columns={"pickup_time": "at", "pickup_zone": "from", "dropoff_zone": "to"},
    )
    assert instance.manifest["fit"]["trips"] == (trips["at"].dt.day_of_week < 5).sum()
    assert set(instance.requests.passengers) == {3}
    assert instance.travel_seconds(0, 11, 12 * 3600) == pytest.approx(
        true_km([301], [312])[0] * SECONDS_A_KM, rel=0.05
    )
    assert [file["role"] for file in instance.manifest["sources"]].count("timed_trips") == 1


def test_a_grid_keeps_its_busiest_cells(build_town):
    keys = {"network__kind": "grid", "network__cell_m": [500, 500], "network__intersections": 9}
    instance = build_town({"trips": point_trip_frame()}, **keys)
    assert len(instance.nodes) == 9
    # The trips are densest in the south-west.
    assert set(instance.nodes.zone) <= {301, 302, 305, 306}
