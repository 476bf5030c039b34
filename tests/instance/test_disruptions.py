"""A day's traffic and disruptions, and the values that are refused."""

import numpy as np
import pytest

import ridebench

EVENING = {"from_s": 64_800, "until_s": 72_000}


@pytest.fixture(scope="module")
def task():
    return ridebench.load("manhattan-zones-2018-v1").task()


def test_the_factors_have_the_stated_spread_and_are_alike_nearby(task):
    noisy, arcs = task.replace(traffic_noise=0.25), task.instance.arcs
    logs = np.log([noisy.episode("train", n)._traffic.factors / 1000 for n in range(60)])

    def correlation(one, other):
        return np.corrcoef(one.ravel(), other.ravel())[0, 1]

    assert logs.std() == pytest.approx(0.25, rel=0.03)
    assert np.exp(-logs).mean() == pytest.approx(1, abs=0.015)
    assert correlation(logs[:, 1:], logs[:, :-1]) == pytest.approx(7 / 8, abs=0.02)
    assert correlation(logs[..., arcs["tail"]], logs[..., arcs["head"]]) > 0.6
    assert abs(correlation(logs[:, 8:], logs[:, :-8])) < 0.05
    assert abs(correlation(logs[1:], logs[:-1])) < 0.05


def test_hidden_days_have_other_traffic_and_patience(task):
    rough = task.replace(traffic_noise=0.2, patience_s=300)
    public, hidden = rough.episode("test", 0), rough._on_hidden_days(5).episode("test", 0)
    assert (public._traffic.factors != hidden._traffic.factors).mean() > 0.9
    assert (public.requests.patience_s[:99] != hidden.requests.patience_s[:99]).mean() > 0.9


def test_a_surge_adds_requests_in_its_window_and_leaves_the_others_as_they_were(task):
    calm = task.replace(patience_s=300, bookings={"share": 0.3, "lead_s": 600}, scale=0.1)
    surged = calm.replace(disruptions=[EVENING | {"demand": 4, "sectors": [13, 40]}])
    before, after = (
        one.episode("test", 0).requests.drop(columns="shown_id") for one in (calm, surged)
    )
    extra = after[after.request >= len(before)]
    assert after.drop(extra.index).reset_index(drop=True).equals(before)
    assert after.time_s.is_monotonic_increasing
    assert set(extra.origin) == {13, 40}
    assert extra.time_s.between(64_800, 71_999).all()
    assert extra.booked_s.equals(extra.time_s)
    usual = task.instance.models["arrivals"].query(
        "64800 <= start_s < 72000 and origin in (13, 40)"
    )
    expected = 3 * 0.1 * usual.requests.sum()
    assert len(extra) == pytest.approx(expected, abs=3 * expected**0.5)


def test_a_lull_keeps_its_share_of_the_requests(task):
    before = task.episode("test", 0).requests
    after = (
        task.replace(disruptions=[{"demand": 0.25, "from_s": 43_200}]).episode("test", 0).requests
    )
    is_kept = before.request.isin(after.request)
    assert is_kept[before.time_s < 43_200].all()
    assert is_kept[before.time_s >= 43_200].mean() == pytest.approx(0.25, abs=0.04)


def test_a_disrupted_task_is_a_value_with_a_digest_and_a_name_of_its_own(task):
    types = [{"share": 0.5, "seats": 2}, {"share": 0.5}]
    rainy = task.replace(disruptions=[EVENING | {"speed": 0.7}], vehicle_types=types)
    assert task.instance.task(rainy.setting) == rainy
    assert rainy.replace(disruptions=[]).rules == rainy.rules
    assert rainy.replace(disruptions=[]).digest != rainy.digest
    assert rainy.replace(disruptions=[], vehicle_types=[]).digest == task.digest


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"disruptions": [{"speed": -0.5}]}, "disruptions.0.speed is -0.5"),
        ({"disruptions": [{"demand": -1}]}, "disruptions.0.demand is -1"),
        ({"disruptions": [{"speed": 0.5, "sectors": [999]}]}, "sector 999"),
        ({"disruptions": [{"speed": 0.5, "from_s": 86_400}]}, "episode ends at 86400 s"),
        ({"disruptions": [{"speed": 0.5, "until_s": 86_401}]}, "episode ends at 86400 s"),
        ({"disruptions": [{"speed": 0.5, "from_s": 9, "until_s": 9}]}, "later than from_s"),
        ({"disruptions": [EVENING]}, "scales nothing"),
        ({"disruptions": [{"sped": 0.5}]}, "unknown key 'disruptions.0.sped'.*speed"),
        ({"disruptions": {"speed": 0.5}}, "Give a list"),
        ({"disruptions": [{"demand": 100}] * 2}, "Lower the scale or the surge"),
        ({"traffic_noise": -0.1}, "traffic_noise is -0.1"),
        ({"traffic_noise": True}, "traffic_noise is True"),
        ({"disruptions": [{"speed": 0.5, "sectors": []}]}, "holds in no sector"),
        ({"patience_s": 0}, "patience_s is 0"),
        ({"bookings": {"share": 1.5, "lead_s": 60}}, "bookings.share is 1.5"),
        ({"vehicle_types": [{"share": 0.5}, {"share": 0.4}]}, "must add up to 1"),
        ({"vehicle_types": [{"share": 1, "range_m": 9000}]}, "both limit the energy"),
    ],
)
def test_a_wrong_value_is_refused_with_the_cause(task, changes, cause):
    with pytest.raises(ridebench.InputError, match=cause):
        task.replace(**changes)


def test_each_disruption_strikes_by_its_own_chance_and_leaves_other_days_calm(task):
    surge = EVENING | {"demand": 4, "chance": 0.3}
    jam = {"speed": 0.5, "until_s": 3600, "chance": 0.6}
    calm = task.replace(scale=0.002)
    rough = calm.replace(disruptions=[surge, jam])
    days = [(calm.episode("train", n), rough.episode("train", n)) for n in range(100)]
    surged = np.array([len(one.requests) != len(other.requests) for one, other in days])
    jammed = np.array([(other._traffic.factors == 500).any() for _, other in days])
    assert surged.mean() == pytest.approx(0.3, abs=0.12)
    assert jammed.mean() == pytest.approx(0.6, abs=0.12)
    kinds = [np.flatnonzero((surged == s) & (jammed == j))[0] for s in (0, 1) for j in (0, 1)]
    both = [
        ridebench.evaluate(one, "myopic", split="train", episodes=kinds).episodes.set_index(
            "episode"
        )
        for one in (calm, rough)
    ]
    assert both[0].reward[kinds[0]] == both[1].reward[kinds[0]]
    assert both[0].reward[kinds[2]] < both[1].reward[kinds[2]]


def test_a_named_setting_holds_disruptions_that_are_not_among_its_rules(task, tmp_path):
    rain = [EVENING | {"speed": 0.7}]
    made = ridebench.create(
        tmp_path / "a", like=task.instance, settings={"rain": {"disruptions": rain}}
    )
    named, changed = made.task("rain"), made.task().replace(disruptions=rain)
    assert (named, named.digest, named.setting) == (changed, changed.digest, "rain")
    assert "disruptions" not in named.rules.model_dump() | made.settings["rain"].model_dump()
    dry = named.replace(disruptions=[])
    assert dry.digest == made.task(dry.setting).digest == made.task().digest != named.digest
    assert ridebench.generate(made, tmp_path / "b", episodes=1).task("rain").disruptions
    far = {"rain": {"disruptions": [{"speed": 0.7, "sectors": [65]}]}}
    with pytest.raises(
        ridebench.InputError, match=r"settings\.rain\.disruptions\.0 names the sector 65"
    ):
        ridebench.create(tmp_path / "c", like=task.instance, settings=far)
