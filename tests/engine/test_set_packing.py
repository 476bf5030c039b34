import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from ridebench.engine import options as options_module
from ridebench.engine.options import Options
from ridebench.engine.world import MULTI, OPTION


def random_options(rng, vehicles, requests, count, most_capacity):
    """Options of none to three requests, and which vehicle and requests each uses."""
    table = np.zeros(vehicles + count, OPTION)
    table["vehicle"] = np.concatenate([np.arange(vehicles), rng.integers(0, vehicles, count)])
    table["resource"], trips = -1, np.full((len(table), 4), -1, np.int32)
    uses = np.zeros((vehicles + requests, len(table)))
    uses[table["vehicle"], np.arange(len(table))] = 1
    for row in range(vehicles, len(table)):
        trip = rng.permutation(requests)[: rng.integers(0, 4)]
        uses[vehicles + trip, row] = 1
        table["resource"][row] = trip[0] if len(trip) else -1
        table["kind"][row], trips[row, : len(trip)] = MULTI * (len(trip) > 1), trip
    capacity = rng.integers(1, most_capacity + 1, requests, np.int32)
    options = Options._of(0, table, capacity, vehicles)
    options._trips = trips
    return options, uses


SCORES = {
    "continuous": lambda rng, served: rng.normal(served.sum(axis=0), 1),
    "fares with ties": lambda rng, served: rng.integers(1, 4, len(served)) @ served,
    "trips are poor": lambda rng, served: rng.random(served.shape[1]) - served.sum(axis=0) ** 2 / 4,
}


@pytest.mark.parametrize("style", SCORES)
@pytest.mark.parametrize(
    ("most", "cases", "most_capacity"), [(10, 150, 1), (40, 8, 1), (10, 40, 3)]
)
def test_the_objective_is_that_of_a_plain_integer_program(
    monkeypatch, style, most, cases, most_capacity
):
    calls, best_packing = [], options_module.best_packing
    monkeypatch.setattr(
        options_module, "best_packing", lambda *a: calls.append(a) or best_packing(*a)
    )
    rng = np.random.default_rng(most)
    for _ in range(cases):
        vehicles, requests = rng.integers(most // 10, most, 2)
        options, uses = random_options(
            rng, vehicles, requests, rng.integers(0, 6 * most), most_capacity
        )
        scores = SCORES[style](rng, uses[vehicles:])
        rows = options.best(scores).rows
        assert options.vehicle[rows].tolist() == list(range(vehicles))
        room = np.append(np.ones(vehicles), options.capacity)
        assert (uses[:, rows].sum(axis=1) <= room).all()
        limits = LinearConstraint(uses, np.arange(len(uses)) < vehicles, room)
        plain = milp(
            -scores,
            constraints=limits,
            integrality=1,
            bounds=Bounds(0, 1),
            options={"mip_rel_gap": 0},
        )
        assert scores[rows].sum() == pytest.approx(-plain.fun, abs=1e-6)
        assert np.array_equal(options.best(scores).rows, rows)
    needs_highs = most > 10 or most_capacity > 1
    assert bool(calls) == (needs_highs and style != "trips are poor")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("unit", [1e-12, 1e21, np.finfo(float).max])
@pytest.mark.parametrize(("size", "cases"), [(8, 20), (30, 1)])
def test_the_unit_of_the_scores_changes_no_decision(unit, size, cases):
    rng = np.random.default_rng(1)
    for _ in range(cases):
        options, _ = random_options(rng, size, size, 5 * size, 1)
        scores = rng.uniform(-1, 1, len(options))
        plain, scaled = options.best(scores), options.best(scores * unit)
        assert np.array_equal(scaled.rows, plain.rows)
        in_range = plain.prices < 0.99
        assert scaled.prices[in_range] / unit == pytest.approx(plain.prices[in_range])
