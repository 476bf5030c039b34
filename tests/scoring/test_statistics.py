"""Intervals and ranks, held to SciPy's tests, to simulation and to a bootstrap."""

import numpy as np
import pytest
from scipy import stats

from ridebench.instance.catalogue import SUITE_FILES
from ridebench.scoring.references import stored_references
from ridebench.scoring.statistics import Sample, estimate, estimate_over_tasks, places
from ridebench.scoring.suite import read_suite
from ridebench.scoring.suite_results import suite_standing

TRIALS = 1500


def drawn(values):
    return Sample(list(values), range(len(values)))


def ends(found):
    return found.low, found.high


def ranks(**shares):
    found = places({name: [drawn(values)] for name, values in shares.items()})
    return {name: place.rank for name, place in found.items()}


def test_tasks_on_the_same_days_get_students_interval_of_the_days_means():
    values = np.random.default_rng(0).normal(size=(3, 8))
    expected = stats.ttest_1samp(values.mean(axis=0), 0).confidence_interval()
    assert ends(estimate_over_tasks(list(map(drawn, values)))) == pytest.approx(expected)


def test_tasks_that_share_no_day_get_welchs_interval():
    one, other = np.array([0.1, 0.4]), np.array([0.5, 0.6, 0.9])
    expected = stats.ttest_ind(one / 2, -other / 2, equal_var=False).confidence_interval()
    found = estimate_over_tasks([Sample(one, [1, 2]), Sample(other, [3, 4, 5])])
    assert ends(found) == pytest.approx(expected)


def test_playing_the_same_days_again_does_not_narrow_the_interval():
    expected = stats.ttest_1samp([0.6, 0.7, 0.9], 0).confidence_interval()
    assert ends(estimate([0.6, 0.7, 0.9] * 10, [4, 5, 6] * 10)) == pytest.approx(expected)


def test_one_day_gives_no_interval_to_its_task_or_to_a_suite():
    replays = Sample([0.5, 0.6, 0.7], [4, 4, 4])
    assert estimate(*replays).model_dump() == {"mean": 0.6, "low": None, "high": None}
    both = estimate_over_tasks([replays, drawn([0.1, 0.3])])
    assert (both.mean, both.low, both.high) == (pytest.approx(0.4), None, None)


@pytest.mark.parametrize(
    ("days", "deviations", "shared"),
    [
        pytest.param([range(30)] * 10 + [range(10)], [1] * 11, 0, id="independent tasks"),
        pytest.param([range(30)] * 10 + [range(10)], [1] * 11, 0.9, id="shared days"),
        pytest.param([range(30), range(4)], [1, 5], 0.5, id="a short task that varies most"),
        pytest.param([range(5), range(6), range(30)], [3, 3, 1], 0.9, id="two short tasks"),
        pytest.param([range(8), range(4, 12), range(20, 26)], [1] * 3, 0.9, id="some days shared"),
        pytest.param([np.arange(30) % 4], [1], 0.99, id="replays"),
        pytest.param([[0] * 9 + [1] * 6 + [2] * 5 + [3] * 3 + [4] * 7], [1], 0.9, id="resamples"),
    ],
)
def test_the_interval_holds_the_true_mean_95_times_in_100(days, deviations, shared):
    rng, held = np.random.default_rng(1), 0
    for _ in range(TRIALS):
        of_day = shared**0.5 * rng.normal(size=30)
        samples = [
            Sample(size * (of_day[some] + (1 - shared) ** 0.5 * rng.normal(size=len(some))), some)
            for some, size in zip(days, deviations, strict=True)
        ]
        found = estimate_over_tasks(samples)
        held += found.low < 0 < found.high
    assert held / TRIALS == pytest.approx(0.95, abs=0.02)


@pytest.mark.parametrize("other", ["vfa", "myopic", "myopic-rebalance"])
def test_the_suites_interval_is_near_a_bootstrap_of_the_stored_references(other):
    suite = read_suite(SUITE_FILES["v1"])
    tasks = [stored_references(task, range(task.instance.test_episodes)) for task in suite]
    shares = [{(row.policy, row.episode): row.score.share for row in rows} for rows in tasks]
    leads = np.full((len(suite), max(task.instance.test_episodes for task in suite)), np.nan)
    for row, (task, share) in enumerate(zip(suite, shares, strict=True)):
        for n in range(task.instance.test_episodes):
            leads[row, n] = share["lookahead", n] - share[other, n]
    # Days are drawn for all tasks at once, from among those that the same tasks have.
    rng, counts = np.random.default_rng(2), np.isfinite(leads).sum(axis=0)
    picks = np.array([rng.choice(np.flatnonzero(counts == count), 4000) for count in counts])
    low, high = np.quantile(np.nanmean(leads[:, picks], axis=1).mean(axis=0), [0.025, 0.975])
    found = suite_standing("lookahead", tasks)["differences"][other]
    # A percentile bootstrap of so few days is known to be a little narrow.
    assert 1 <= (found.high - found.low) / (high - low) <= 1.3


def test_ten_equal_entries_get_a_false_rank_on_at_most_one_board_in_twenty():
    rng, boards, false = np.random.default_rng(3), 400, 0
    for _ in range(boards):
        shares = rng.normal(size=30) + rng.normal(size=(10, 30))
        false += max(ranks(**dict(zip("abcdefghij", shares, strict=True))).values()) > 1
    assert 0.01 <= false / boards <= 0.06


@pytest.mark.parametrize(("p_value", "rank"), [(0.04, 2), (0.06, 1)])
def test_the_last_pair_is_tested_at_the_whole_level(p_value, rank):
    """Once `c` is found to be behind both, Bonferroni's method would still divide by three."""
    noise = np.array([1, -1] * 5)
    lead = stats.t.isf(p_value / 2, 9) * stats.sem(noise)
    assert ranks(a=lead + noise, b=0 * noise, c=noise - 100) == {"a": 1, "b": rank, "c": 3}


def test_a_lead_that_holds_alone_is_a_tie_among_three():
    noise, wild = np.array([1, -1] * 5), np.array([50] * 5 + [-51] * 5)
    lead = stats.t.isf(0.02, 9) * stats.sem(noise)
    assert ranks(a=lead + noise, b=0 * noise) == {"a": 1, "b": 2}
    assert ranks(a=lead + noise, b=0 * noise, c=wild) == {"a": 1, "b": 1, "c": 1}


def test_a_lead_in_the_last_bit_is_a_tie():
    assert ranks(a=[0.1 + 0.2] * 3, b=[0.3] * 3) == {"a": 1, "b": 1}
