"""From the plan's regions to the network's nodes."""

from typing import NamedTuple

import numpy as np

from ridebench import Briefing, compiled
from ridebench.policies.common import Array
from ridebench.policies.lookahead.forecast import DIGITS, Regions, drive_cost
from ridebench.policies.lookahead.plan import between

_NEAR_CENTRES = 10
# A centre's weight falls to 1/e over so many times the mean drive from a node to its nearest.
_WIDTH = 1.5


class NearCentres(NamedTuple):
    """Matrices with a row for each node, and a column for each of its nearest centres."""

    region: Array
    steps: Array
    """Of the drive there, at a pace of 1."""
    cost: Array
    weight: Array
    """A row adds up to 1."""


def near_centres(briefing: Briefing, cover: Regions, step_s: int) -> NearCentres:
    """Where nodes are regions, each has only itself."""
    nodes = np.arange(len(cover.region))[:, None]
    seconds = briefing.base_seconds(nodes, cover.centres, empty=True)
    count = _NEAR_CENTRES if len(cover.centres) < len(nodes) else 1
    region = np.argsort(seconds, axis=1, kind="stable")[:, :count].copy()
    steps = np.take_along_axis(seconds, region, 1) / step_s
    spread = (steps / (_WIDTH * steps[:, 0].mean() + 1e-9)) ** 2
    weight = np.exp(spread[:, :1] - spread).round(DIGITS)
    cost = drive_cost(briefing, nodes, cover.centres[region])
    return NearCentres(region, steps, cost, weight / weight.sum(axis=1, keepdims=True))


@compiled
def at_nodes(values: Array, near: NearCentres, pace: float, node: Array, step: Array) -> Array:
    """A node is worth the mean of its near centres, or the drive to one if that is worth more."""
    (regions, steps, costs, weights), found = near, np.empty(len(node))
    for row in range(len(node)):
        here, best, mean = node[row], 0.0, 0.0
        for index in range(regions.shape[1]):
            region, arrival = regions[here, index], step[row] + steps[here, index] * pace
            best = max(best, between(values, arrival, region) - costs[here, index])
            mean += weights[here, index] * between(values, step[row], region)
        found[row] = max(best, mean)
    return found
