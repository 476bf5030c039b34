import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ridebench
from ridebench import InputError
from ridebench.engine.briefing import briefing_of
from support.toys import ARCS, NODES, RATES, toy

COLUMNS = ["origin", "destination", "per_hour", "start_s", "end_s", "fare"]
PERIODS = pd.DataFrame(
    [
        ("a", "b", 36, 0, 5000, 4.0),
        ("a", "b", 72, 1000, 2000, 4.0),
        ("a", "b", 18, 6000, 9000, 10 / 3),
        ("a", "c", 180, 1500, 2000, 0.0),
        ("c", "b", 9, 1000, 5000, 7.5),
        ("b", "b", 0, 0, 7200, 1.0),
    ],
    columns=COLUMNS,
)
EDGES = [0, 1000, 1500, 2000, 5000, 6000, 7200]
MEANS = {(0, 1): [10, 15, 15, 30, 0, 6], (0, 2): [0, 0, 25, 0, 0, 0]}
MEANS[2, 1] = [0, 1.25, 1.25, 7.5, 0, 0]
DAYS = 1000


@pytest.fixture(scope="module")
def periods(tmp_path_factory):
    return toy(tmp_path_factory.mktemp("periods"), rates=PERIODS, episodes=DAYS)


def test_each_pair_and_period_has_a_poisson_count_at_its_rate(periods):
    by_pair = periods.requests.groupby(["origin", "destination"])
    assert set(by_pair.groups) == set(MEANS)
    for pair, own in by_pair:
        counts, *_ = np.histogram2d(own["episode"], own["time_s"], [range(DAYS + 1), EDGES])
        means = np.array(MEANS[pair])
        assert (abs(counts.mean(axis=0) - means) <= 4 * np.sqrt(means / DAYS)).all()
        assert counts.var(axis=0) == pytest.approx(means, rel=0.2)
    totals = periods.requests.groupby("episode").size()
    assert totals.var() == pytest.approx(111, rel=0.15)


def test_times_are_even_within_a_period(periods):
    times = periods.requests.query("2000 <= time_s < 5000")["time_s"]
    assert stats.kstest(times + 0.5, "uniform", (2000, 3000)).pvalue > 0.01


def test_the_models_hold_the_rates_exactly(periods):
    cells = periods.models["destinations"].merge(periods.models["arrivals"])
    means = {
        (row.origin, row.destination, row.start_s): row.share * row.requests
        for row in cells.itertuples()
    }
    stated = {(*pair, EDGES[n]): m for pair, own in MEANS.items() for n, m in enumerate(own) if m}
    assert means == pytest.approx(stated, rel=1e-12)


def test_stated_fares_are_the_fares_in_every_split_and_in_the_briefing(periods):
    for requests in (periods.requests, periods.episode("train", 5).requests):
        cases = [requests["origin"] == 2, requests["destination"] == 2, requests["time_s"] < 6000]
        assert (requests["fare"] == np.select(cases, [7.5, 0, 4], 10 / 3)).all()
    fares = briefing_of(periods.task()).typical_fares([0, 0, 2], 1, [5999, 6000, 0])
    assert fares.tolist() == [4, 10 / 3, 7.5]


def test_without_fares_a_ride_pays_the_default_formula(tmp_path):
    requests = toy(tmp_path).requests
    assert (requests["fare"] == requests["origin"].map({0: 5.5, 1: 4.0, 2: 7.0})).all()
    assert set(requests["passengers"]) == {1}


def test_a_ride_within_a_node_takes_the_time_of_its_loop(tmp_path):
    arcs = pd.concat([ARCS, pd.DataFrame([("b", "b", 150, 700)], columns=ARCS.columns)])
    made = toy(tmp_path, arcs=arcs, rates=RATES.assign(destination=["b", "b", "a"]))
    assert ridebench.validate(made) == []
    assert (made.travel_seconds(1, 1), made.travel_meters(1, 1)) == (150, 700)
    assert len(made.requests.query("origin == destination == 1")) > 20


@pytest.mark.filterwarnings("error")
def test_one_node_is_a_network(tmp_path):
    loop = {"nodes": NODES[:1], "arcs": ARCS[:1].assign(head="a")}
    made = toy(tmp_path, **loop, rates=RATES[:1].assign(destination="a"))
    assert ridebench.validate(made) == []
    assert ridebench.evaluate(made, "lookahead", episodes=1).episodes["share"][0] > 0.9


def test_an_episode_may_have_no_request(tmp_path):
    made = toy(tmp_path, rates=RATES.assign(per_hour=1e-9))
    assert ridebench.validate(made) == []
    assert ridebench.evaluate(made, "myopic").episodes["reward"].tolist() == [0, 0, 0]


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        (RATES.assign(per_hour=0), "per_hour is 0 in every row"),
        (RATES.assign(fare=0), "every fare is 0"),
        (RATES.assign(fare=[1, None, 1]), "row 1: fare is blank"),
        (RATES.assign(destination="b"), "row 1: the origin and the destination are both 'b'"),
        (RATES.assign(start_s=[0, 7200, 0]), "row 1: start_s is 7,200, but an episode ends"),
        (RATES.assign(start_s=60, end_s=[61, 61, 60]), "row 2: end_s is 60, which is not after"),
        (RATES.assign(passengers=2), "one passenger"),
        (
            pd.concat([RATES, RATES[1:2]], ignore_index=True),
            "row 3: it has the pair and the period",
        ),
        (PERIODS.assign(fare=[4, 5, 4, 4, 4, 4]), "row 1: its period overlaps another"),
    ],
)
def test_bad_rates_are_refused_by_their_row(rates, message, tmp_path):
    with pytest.raises(InputError, match=re.escape(message)):
        toy(tmp_path, rates=rates)
