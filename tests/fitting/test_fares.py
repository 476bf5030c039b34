import numpy as np
import pytest

from ridebench.fitting.fares import fit_fares
from ridebench.instance.sampling import FareModel
from ridebench.instance.streams import Stream
from ridebench.instance.travel import Paths, Travel
from support.instances import table


def test_fares_that_are_rounded_to_zero_stay_in_the_fit():
    travel = Travel(
        Paths(2, table("arcs", [(0, 1, 60, 500), (1, 0, 60, 500)])), np.full(24, 1000), 0
    )
    ones = np.ones(1000, int)
    trips = {
        "origin": 0 * ones,
        "destination": ones,
        "second": ones,
        "cents": np.tile([0, 250, 500, 750], 250),
    }
    nodes = {"sector": np.arange(2), "district": np.array(["", ""])}
    fares = FareModel(fit_fares(trips, travel, nodes, spread=True) | {"nodes": nodes}, travel)
    assert fares.draw(Stream(0), 0 * ones, ones, ones).mean() == pytest.approx(3.75, rel=0.06)
