"""The estimate of `traffic_noise`, against made-up trips that were driven through known traffic."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import ridebench
from ridebench.fitting.traffic_noise import partners, spread
from ridebench.instance.manifest import facts
from support import town as truth

START, END = "tpep_pickup_datetime", "tpep_dropoff_datetime"
MONTHS = 6


def build(town, folder, trips, **overrides):
    trips.to_parquet(folder / "t.parquet")
    inputs = town[1] | {"trips": folder / "t.parquet"}
    return ridebench.build(town[0], folder / "i", overrides=overrides, **inputs)


def estimate(town, folder, trips, seconds):
    trips = trips.assign(**{END: trips[START] + pd.to_timedelta(np.rint(seconds), "s")})
    instance = build(town, folder, trips, dates=["2021-02-01", "2021-07-18"])
    return instance.manifest["fit"]["traffic_noise"]


@pytest.fixture(scope="module")
def trips():
    months = [truth.trip_frame(seed=month) for month in range(MONTHS)]
    for month, frame in enumerate(months):
        frame[START] += pd.Timedelta(days=28 * month)
    return pd.concat(months, ignore_index=True)


def driven(built, trips, noise):
    """Each trip's seconds, half an arc after the other, in the traffic that episodes have."""
    node = pd.Series(built.nodes.index, built.nodes.zone)
    at, to = (trips[end].map(node).to_numpy() for end in ("PULocationID", "DOLocationID"))
    day, start_s = np.divmod((trips[START] - pd.Timestamp("2021-02-01")).dt.total_seconds(), 86_400)
    days = [built._traffic_model.draw(noise, [], 86_400, "town", n) for n in range(28 * MONTHS)]
    factors = np.stack([each.factors for each in days]) / 1000
    paths, sector, now_s = built._travel.paths, built.nodes.sector.to_numpy(), start_s
    while (at != to).any():
        ahead = np.where(at == to, at, paths.next_node[at, to])
        for place in (at, ahead):
            period = np.minimum(now_s // 900, factors.shape[1] - 1).astype(int)
            factor = factors[day.astype(int), period, sector[place]]
            now_s = now_s + paths.seconds[at, ahead] / 2 / factor
        at = ahead
    return (now_s - start_s).to_numpy()


@pytest.mark.parametrize("noise", [0.1, 0.35])
def test_a_known_noise_is_recovered(town, built, trips, tmp_path, noise):
    found = estimate(town, tmp_path, trips, driven(built, trips, noise))
    assert found["value"] == pytest.approx(noise, rel=0.04)
    assert found["simulated_spread"] == pytest.approx(found["real_spread"], abs=0.005)
    assert (found["distance_share"], found["value_at_equal_distance"]) == (0, found["value"])


def test_the_spread_of_distances_is_told_from_traffic(town, built, trips, tmp_path):
    seconds = driven(built, trips, 0.25)
    longer = np.random.default_rng(0).lognormal(0, 0.2, len(trips))
    varied = trips.assign(trip_distance=trips.trip_distance * longer)
    found = estimate(town, tmp_path, varied, seconds * longer)
    assert found["value"] > 0.31
    assert found["distance_share"] == pytest.approx((0.2 / found["real_spread"]) ** 2, abs=0.05)
    assert found["value_at_equal_distance"] == pytest.approx(0.25, rel=0.07)


def test_the_spread_withstands_thin_cells_outliers_and_rounding():
    rng = np.random.default_rng(0)
    cell, day = rng.integers(0, 20_000, 20_000), rng.integers(0, 5, 20_000)
    seconds = (600 + cell % 600) * rng.lognormal(0, 0.2, len(cell))
    seconds[::100] *= 20
    one, other = partners({"day": day, "second": cell % 24 * 3600}, cell // 24)
    logs = np.log(np.rint(seconds / 60))
    assert (cell[one] == cell[other]).all()
    assert (day[one] != day[other]).all()
    assert spread(logs[one] - logs[other]) == pytest.approx(0.2, rel=0.06)


@pytest.mark.parametrize(
    ("change", "overrides", "sentence"),
    [
        (lambda t: t, {"dates": ["2021-02-01"] * 2}, "no estimate, because no day could be held"),
        (lambda t: t.drop(columns=END), {"fit.kmh": 20}, "no held-out trip has a duration"),
        (lambda t: t[::10], {}, "no estimate, because under 100 held-out trips"),
    ],
    ids=["one day", "no durations", "few trips"],
)
def test_the_card_says_why_there_is_no_estimate(town, tmp_path, change, overrides, sentence):
    instance = build(town, tmp_path, change(truth.trip_frame()), **overrides)
    (line,) = facts(instance._manifest)["traffic"]
    assert instance.manifest["fit"]["traffic_noise"] is None
    assert sentence in line


def test_one_held_out_day_without_distances_or_spread_has_an_estimate(town, tmp_path):
    calm = truth.trip_frame(per_day=1500).drop(columns="trip_distance")
    calm[END] = calm[START] + pd.Timedelta(minutes=10)
    instance = build(town, tmp_path, calm, dates=["2021-02-01", "2021-02-02"])
    figures, note = facts(instance._manifest)["traffic"]
    assert figures.startswith("traffic_noise=0 gives")
    assert "rests on one day" in note


def test_a_manifest_without_the_estimate_has_the_same_digests(built, tmp_path):
    path = shutil.copytree(built.path, tmp_path / "i") / "manifest.json"
    manifest = json.loads(path.read_text())
    del manifest["fit"]["traffic_noise"], manifest["fit"]["traffic_notes"]
    path.write_text(json.dumps(manifest))
    older = ridebench.load(path.parent)
    assert older.task("default").digest == built.task("default").digest
    assert "traffic" in facts(built._manifest).keys() - facts(older._manifest).keys()
