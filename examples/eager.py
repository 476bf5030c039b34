"""A submission in Python: ridebench score examples/eager.py:Eager --out out/eager"""

import numpy as np

import ridebench
from ridebench import Kind


class Eager(ridebench.Policy):
    """Takes good fares that are near, and recharges when it must."""

    def decide(self, state):
        options = state.options([Kind.SERVE, Kind.POOL, Kind.RECHARGE], recharge_at=0.1)
        scores = options.reward - options.approach_s / 256
        return options.best(np.where(options.kind == Kind.RECHARGE, 1000, scores))
