"""The check of drawn days against a real one, with made-up trips in the real day's place."""

import pytest
from pandas.testing import assert_frame_equal

import ridebench
from support.reproducing import script

check = script("check_real_day")


@pytest.fixture
def study(tmp_path):
    return script("reproducing").Study(tmp_path, quick=True)


def test_a_policy_meets_the_given_day_and_is_told_only_the_published_models(study):
    task = check.city_task(study, "scale")
    day = check.drawn_day(task, 50, 7).assign(origin=3, destination=900)
    real = check.on_days(study, task, "real", lambda _: day)
    met = real.episode("test", 1).requests
    assert (met.time_s + 18 * 3600).tolist() == day.time_s.tolist()
    assert (met.fare.tolist(), set(met.origin)) == (day.fare.tolist(), {3})
    mine, published = (ridebench.Simulator(one).briefing for one in (real, task))
    assert (mine.rules, mine.scale) == (published.rules, published.scale)
    for name, table in published.models.items():
        assert_frame_equal(mine.models[name], table)


def test_thinning_gives_a_drawn_day_the_lengths_of_another(study):
    task = check.city_task(study, "scale")
    day = check.drawn_day(task, 4000, 0)
    short = day[check.kilometres(task, day) < 3]
    thinned = check.with_lengths_of(short, task, 2000, 1)
    assert len(thinned) == 2000
    wanted, found = (check.kilometres(task, one).mean() for one in (short, thinned))
    assert found == pytest.approx(wanted, rel=0.03)


def test_the_distance_is_the_share_of_labels_that_would_have_to_change():
    assert check.distance(list("aabb"), list("aaacaaac")) == 0.5
