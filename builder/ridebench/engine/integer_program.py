"""The pieces of an assignment that are too large for dynamic programming, solved by HiGHS."""

import numpy as np

from ridebench.common.columns import Array
from ridebench.common.lp import LinearProgram
from ridebench.engine.resources import resources_of


def best_packing(table: Array, gains: Array, capacity: Array) -> Array:
    """A mask of the options of the greatest total gain, one a vehicle and within `capacity`."""
    resources = resources_of(table)
    vehicles = table["vehicle"].max() + 1
    uses = np.column_stack([table["vehicle"], resources + vehicles])
    is_used = np.column_stack([np.ones(len(table), bool), resources >= 0])
    limits, row = np.unique(uses[is_used], return_inverse=True)

    # HiGHS takes 1e20 for infinity, and its tolerances are absolute.
    if not 1e-4 < gains.max() < 1e15:
        gains = gains / gains.max()

    program = LinearProgram()
    taken = program.variables(gains, 1)
    room = program.constraints(0, np.append(np.ones(vehicles), capacity)[limits])
    program.add(room[row], np.repeat(taken, is_used.sum(axis=1)))
    return program.solve(integer=True)[1] > 0.5
