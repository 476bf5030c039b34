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
    if kind == Kind.SERVE:
        matches &= state.requests.id[options.request] == target
    elif kind == Kind.RELOCATE:
        matches &= options.node == target
    (row,) = np.flatnonzero(matches)
    return row
