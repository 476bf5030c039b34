import numpy as np
import pytest

from ridebench.fitting.demand import (
    fit_arrivals,
    fit_destinations,
    fit_volumes,
    shrink,
    significant,
)


def test_a_thin_sample_comes_out_nearer_the_truth_than_its_counts():
    rng = np.random.default_rng(0)
    truth = rng.dirichlet(np.full(50, 2.0), 40)
    counts = rng.multinomial(30, truth)
    error = np.abs(shrink(counts, np.ones(50)) - truth).sum()
    assert error < 0.6 * np.abs(counts / 30 - truth).sum()
    assert error < np.abs(1 / 50 - truth).sum()


def test_a_full_sample_is_left_as_it_is():
    counts = np.array([[90_000, 10_000, 0], [0, 50_000, 50_000]])
    assert shrink(counts, np.ones(3)) == pytest.approx(counts / 100_000, abs=1e-4)


def test_three_trips_leave_no_hole():
    counts = {"slot": np.array([3, 40]), "origin": np.array([0, 1])}
    counts |= {"destination": np.array([1, 2]), "trips": np.array([2, 1])}
    arrivals = fit_arrivals(counts, 4, trips_per_day=100)
    assert (arrivals["requests"] > 0).sum() == 96 * 4
    assert arrivals["requests"].sum() == pytest.approx(100, rel=1e-3)
    destinations = fit_destinations(counts, 100 * (1 - np.eye(4, dtype=int)), [0, 12])
    assert (destinations["share"] > 0).sum() == 2 * 4 * 3
    assert destinations["share"].sum() == pytest.approx(2 * 4, rel=1e-2)


def test_a_thin_period_can_keep_its_longer_rides():
    """On a line of 30 sectors, night rides go much further than those of the day."""
    rng = np.random.default_rng(0)
    seconds = 60 * np.abs(np.subtract.outer(np.arange(30), np.arange(30)))
    slot = np.repeat([0, 60], [300, 6000])
    origin = rng.integers(30, size=len(slot))
    pull = np.exp(-seconds[origin] / np.where(slot, 120, 600)[:, None]) * (seconds[origin] > 0)
    destination = rng.multinomial(1, pull / pull.sum(axis=1, keepdims=True)).argmax(axis=1)
    counts = {"slot": slot, "origin": origin, "destination": destination, "trips": np.ones(6300)}

    def night_s(keeps_lengths):
        fitted = fit_destinations(counts, seconds, [0, 12], None, keeps_lengths)
        weights = (
            fitted["share"] * (fitted["start_s"] == 0) * np.bincount(origin[:300])[fitted["origin"]]
        )
        return np.average(seconds[fitted["origin"], fitted["destination"]], weights=weights)

    real_s = seconds[origin[:300], destination[:300]].mean()
    assert night_s(True) == pytest.approx(real_s, rel=0.02)
    assert night_s(False) < 0.9 * real_s


@pytest.mark.parametrize("variation", [0, 0.1, 0.2])
def test_day_variation_is_net_of_sampling_noise(variation):
    """Counts of 100 a day vary by 10% through chance alone."""
    rng = np.random.default_rng(1)
    factors = fit_volumes(rng.poisson(100 * rng.normal(1, variation, 100_000)), None)["factor"]
    assert factors.mean() == pytest.approx(1, abs=1e-3)
    assert factors.std() == pytest.approx(variation, abs=0.012)


def test_few_days_vary_only_as_assumed():
    assert fit_volumes(np.array([100, 900]), None)["factor"].tolist() == [1]
    assert fit_volumes(np.array([100, 900]), 0.1)["factor"].std() == pytest.approx(0.1, abs=1e-3)


def test_rounding_keeps_significant_digits():
    assert significant(np.array([0, 0.00012345, 98765.4]), 3).tolist() == [0, 0.000123, 98800]
