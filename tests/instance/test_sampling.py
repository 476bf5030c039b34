import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ridebench
from ridebench.instance.streams import Choice, Stream


@pytest.mark.parametrize("mean", [0.3, 7, 2400, 230_000])
def test_poisson_counts_are_the_quantiles_of_their_uniforms(mean):
    for label in range(50):
        assert Stream(label).poisson(mean) == stats.poisson.ppf(Stream(label).uniform(1)[0], mean)


def test_a_choice_stays_in_its_group_and_follows_the_weights():
    choice = Choice(np.array([1, 0, 3, 0, 5.0]), np.array([0, 0, 0, 2, 2]))
    rows = choice.draw(Stream(0), np.repeat([0, 2], 20_000))
    assert np.bincount(rows) / 20_000 == pytest.approx([0.25, 0, 0.75, 0, 1], abs=0.01)


def test_an_episode_depends_only_on_its_split_and_number(built):
    again = ridebench.load(built.path)
    again.episode("train", 3)
    assert built.episode("train", 7).requests.equals(again.episode("train", 7).requests)
    keys = [("train", 0), ("train", 1), ("validation", 0), ("test", 0)]
    assert len({tuple(built.episode(*key).requests.time_s) for key in keys}) == 4


def test_drawn_requests_follow_the_models(built):
    drawn = pd.concat(built.episode("train", number).requests for number in range(200))
    arrivals = built.models["arrivals"]
    expected = arrivals.groupby(arrivals.start_s // 3600).requests.sum() * 0.5 * 200
    assert len(drawn) == pytest.approx(expected.sum(), rel=0.02)
    observed = np.bincount(drawn.time_s // 3600)
    assert stats.chisquare(observed, expected * len(drawn) / expected.sum()).pvalue > 0.001
    assert (drawn.origin != drawn.destination).all()


@pytest.mark.parametrize(
    ("split", "number", "message"),
    [("trian", 0, "Did you mean 'train'"), ("test", 4, "0 to 3"), ("train", -1, "is -1")],
)
def test_an_episode_that_does_not_exist_is_refused(built, split, number, message):
    with pytest.raises(ridebench.InputError, match=message):
        built.episode(split, number)


def test_a_barred_row_is_never_drawn_and_the_rest_keep_their_odds():
    choice = Choice(np.array([1, 96, 3, 5.0]), np.array([0, 0, 0, 1]))
    rows = choice.draw(Stream(0), np.repeat([0, 1], 20_000), barred=np.ones(40_000, int))
    assert np.bincount(rows) / 20_000 == pytest.approx([0.25, 0, 0.75, 1], abs=0.01)
