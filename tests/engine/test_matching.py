import highspy
import numpy as np
import pytest

from ridebench.engine.matching import solve
from ridebench.engine.world import OPTION
from ridebench.policies.adp.forward_pass import mix_in_losses


def run_solver(vehicle, resource, scores, capacity):
    table = np.zeros(len(vehicle), OPTION)
    table["vehicle"], table["resource"] = vehicle, resource
    vehicles = max(vehicle) + 1
    chosen, duals = np.empty(vehicles, np.int64), np.empty(vehicles + len(capacity))
    ok = solve(table, np.array(scores, float), np.array(capacity, np.int32), chosen, duals)
    return ok, chosen, duals[:vehicles], duals[vehicles:]


def highs_optimum(vehicle, resource, scores, capacity, supply):
    model = highspy.Highs()
    model.silent()
    for least, most in [*zip(supply, supply, strict=True), *((0, room) for room in capacity)]:
        model.addRow(least, most, 0, [], [])
    for v, r, score in zip(vehicle, resource, scores, strict=True):
        if score > -np.inf:
            rows = [v] if r < 0 else [v, len(supply) + r]
            model.addCol(-score, 0, highspy.kHighsInf, len(rows), rows, [1] * len(rows))
    model.run()
    assert model.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return -model.getObjectiveValue()


SCORES = {
    "continuous": lambda rng, v, r: rng.normal(0, 10, len(v)),
    "few values": lambda rng, v, r: rng.integers(-1, 3, len(v)).astype(float),
    "all equal": lambda rng, v, r: (r >= 0).astype(float),
    "by resource alone": lambda rng, v, r: np.where(r >= 0, rng.integers(1, 5, 99)[r], 0.0),
    "ties broken by a hair": lambda rng, v, r: np.where(
        r >= 0, r % 3 - rng.random(len(v)) / 1e4, 0
    ),
}


def random_problem(seed, style, most=14):
    rng = np.random.default_rng(seed)
    vehicles, resources = rng.integers(1, most), rng.integers(1, most)
    extra = rng.integers(0, 2 * vehicles * resources)
    vehicle = np.concatenate([np.arange(vehicles), rng.integers(0, vehicles, extra)])
    resource = np.concatenate([np.full(vehicles, -1), rng.integers(-1, resources, extra)])
    scores = SCORES[style](rng, vehicle, resource)
    scores[vehicles:][rng.random(extra) < 0.1] = -np.inf
    capacity = rng.integers(0, 4, resources) if seed % 2 else np.ones(resources, int)
    return vehicle, resource, scores, capacity


@pytest.mark.parametrize("style", SCORES)
def test_the_solution_is_feasible_and_as_good_as_highs(style):
    for seed in range(100):
        problem = vehicle, resource, scores, capacity = random_problem(
            seed, style, 60 if seed < 6 else 14
        )
        ok, chosen, values, _ = run_solver(*problem)
        assert ok
        assert vehicle[chosen].tolist() == list(range(len(values)))
        assert (
            np.bincount(resource[chosen] + 1, minlength=len(capacity) + 1)[1:] <= capacity
        ).all()
        optimum = highs_optimum(*problem, np.ones(len(values)))
        assert scores[chosen].sum() == pytest.approx(optimum, abs=1e-6)


@pytest.mark.parametrize("style", SCORES)
def test_the_duals_are_feasible_and_close_the_gap(style):
    for seed in range(100):
        problem = vehicle, resource, scores, capacity = random_problem(seed, style)
        _, chosen, values, prices = run_solver(*problem)
        assert (prices >= 0).all()
        assert (values[vehicle] + np.append(prices, 0)[resource] >= scores - 1e-9).all()
        assert values.sum() + prices @ capacity == pytest.approx(scores[chosen].sum(), abs=1e-8)


@pytest.mark.parametrize("style", SCORES)
def test_a_dual_is_the_value_of_one_more_vehicle_even_when_degenerate(style):
    for seed in range(25):
        problem = random_problem(seed, style, 9)
        _, chosen, values, _ = run_solver(*problem)
        for value, one_more in zip(values, 1 + np.eye(len(values)), strict=True):
            gain = highs_optimum(*problem, one_more) - problem[2][chosen].sum()
            assert value == pytest.approx(gain, abs=1e-6)


def test_a_vehicle_gives_up_its_best_request_to_one_that_has_no_other():
    _, chosen, values, prices = run_solver(
        [0, 1, 0, 0, 1], [-1, -1, 0, 1, 0], [0, 0, 9, 7, 8], [1, 1]
    )
    assert chosen.tolist() == [3, 4]
    assert values.tolist() == [1, 0]
    assert prices.tolist() == [8, 6]


def test_a_tie_with_carrying_on_carries_on():
    assert run_solver([0, 0, 0], [-1, -1, 0], [2, 2, 2], [1])[1].tolist() == [0]


@pytest.mark.parametrize("scores", [[0, np.nan], [0, np.inf], [-np.inf, 1]])
def test_scores_without_a_sure_solution_are_refused(scores):
    assert not run_solver([0, 0], [-1, 0], scores, [1])[0]


@pytest.mark.parametrize("style", SCORES)
def test_the_greatest_duals_are_what_highs_loses_without_a_vehicle(style):
    for seed in range(0, 24, 2):
        problem = vehicle, resource, scores, capacity = random_problem(seed, style)
        chosen = run_solver(*problem)[1]
        whole = highs_optimum(*problem, np.ones(len(chosen)))
        lost = [whole - highs_optimum(*problem, 1 - one) for one in np.eye(len(chosen))]
        found = np.zeros(len(chosen))
        mix_in_losses(found, 1.0, vehicle, resource, scores, chosen, len(capacity))
        assert found == pytest.approx(lost, abs=1e-6)
