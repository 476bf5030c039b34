"""Policies that follow a script."""

import numpy as np

from ridebench import Kind, Policy


class Scripted(Policy):
    """At each time in `script`, takes the jobs (vehicle, kind, request id or node or None)."""

    def __init__(self, script):
        self.script = script

    def decide(self, state):
        options = state.options()
        return options.take(
            [row_of(state, options, *job) for job in self.script.get(state.time_s, [])]
        )


def row_of(state, options, vehicle, kind, target=None):
    matches = (options.vehicle == vehicle) & (options.kind == kind)
    if kind in (Kind.SERVE, Kind.POOL):
        matches &= state.requests.id[options.request] == target
    elif kind == Kind.RELOCATE:
        matches &= options.node == target
    (row,) = np.flatnonzero(matches)
    return row


class Restless(Policy):
    """Draws random numbers, and takes its decision from the first of two lists."""

    def reset(self, briefing):
        self.far = briefing.travel_seconds(0, briefing.nodes.node.to_numpy())
        self.far = self.far / briefing.models["arrivals"].requests.sum()

    def decide(self, state):
        options = state.options()
        serving = len(state.options([Kind.SERVE], nearest=1))
        scores = options.reward + state.rng.random(len(options)) - self.far[options.node] / serving
        return options.best(scores + state.vehicles.charge[options.vehicle] * len(state.requests))
