"""The step sizes and weights by their formulas."""

import numpy as np
import pytest

from ridebench.policies.adp.config import Layer
from ridebench.policies.adp.value_table import States, ValueTable


def teach(table, day, duals_by_place):
    place, duals = (np.array([part]) for part in zip(*duals_by_place.items(), strict=True))
    table.learn(States(place, 0 * place, 1.0 + 0 * place, 0 * place), duals * 1.0, day, 0)


def value(table, place):
    return table.values(np.array([place]), np.array([0]), np.array([1.0]), 0)[0]


def smoothed(duals, rule):
    """Powell, Approximate Dynamic Programming, section 11.4. The estimate and its variance."""
    estimate = bias = square = factor = mcclain = 0.0
    for day, dual in enumerate(duals):
        mcclain = mcclain / (1 + mcclain - 0.1) if day else 1
        error = dual - estimate
        bias += mcclain * (error - bias)
        square += mcclain * (error**2 - square)
        noise = (square - bias**2) / (1 + factor)
        step = mcclain if rule == "mcclain" else 1 - noise / square
        factor = (1 - step) ** 2 * factor + step**2
        estimate += step * error
    return estimate, factor * (square - bias**2) / (1 + factor)


@pytest.mark.parametrize("rule", ["mcclain", "bakf"])
def test_an_entry_follows_its_step_size_rule(rule):
    table = ValueTable([Layer(place="node", bin_s=60, step=rule)], np.array([[0]]), 600)
    duals = np.random.default_rng(0).normal(np.linspace(5, 9, 40))
    for day, dual in enumerate(duals):
        teach(table, day, {0: dual})
    assert value(table, 0) == pytest.approx(smoothed(duals, rule)[0], rel=1e-4)


def test_levels_are_weighted_by_their_inverse_errors_and_fill_in_for_each_other():
    layer = Layer(place="node", bin_s=60, step="mcclain", weighted=True)
    table = ValueTable([layer, layer], np.array([[0, 1, 2], [0, 0, 0]]), 600)
    duals = np.random.default_rng(1).normal([10, 11], 2, (8, 2))
    for day, pair in enumerate(duals):
        teach(table, day, dict(enumerate(pair)))
    (fine, fine_error), (coarse, error) = (
        smoothed(x, "mcclain") for x in (duals[:, 0], duals.mean(1))
    )
    weights = 1 / fine_error, 1 / (error + (coarse - fine) ** 2)
    assert value(table, 0) == pytest.approx(np.average([fine, coarse], weights=weights), rel=1e-4)
    assert value(table, 2) == pytest.approx(coarse, rel=1e-4)
