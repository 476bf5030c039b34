"""The pieces of an assignment that are too large for dynamic programming, solved by HiGHS."""

import numpy as np

from ridebench.common.columns import Array
from ridebench.engine.resources import resources_of

# No gap and no parallel search: the result is exact, and the same on every run.
_OPTIONS: dict[str, bool | float | str] = {
    "output_flag": False,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 1e-9,
    "parallel": "off",
}


def best_packing(table: Array, gains: Array, capacity: Array) -> Array:
    """A mask of the options of the greatest total gain, one a vehicle and within `capacity`."""
    import highspy

    resources = resources_of(table)
    vehicles = table["vehicle"].max() + 1
    uses = np.column_stack([table["vehicle"], resources + vehicles])
    is_used = np.column_stack([np.ones(len(table), bool), resources >= 0])
    limits, row = np.unique(uses[is_used], return_inverse=True)

    program = highspy.HighsLp()
    program.sense_ = highspy.ObjSense.kMaximize
    program.num_col_, program.num_row_ = len(table), len(limits)
    program.col_cost_ = gains
    program.col_lower_, program.col_upper_ = np.zeros(len(table)), np.ones(len(table))
    program.row_lower_ = np.zeros(len(limits))
    program.row_upper_ = np.append(np.ones(vehicles), capacity)[limits]
    program.integrality_ = [highspy.HighsVarType.kInteger] * len(table)
    program.a_matrix_.start_ = np.concatenate([[0], np.cumsum(is_used.sum(axis=1))])
    program.a_matrix_.index_, program.a_matrix_.value_ = row, np.ones(len(row))

    solver = highspy.Highs()  # type: ignore[no-untyped-call]
    for name, value in _OPTIONS.items():
        solver.setOptionValue(name, value)
    solver.passModel(program)
    solver.run()
    if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise RuntimeError(f"HiGHS stopped with {solver.getModelStatus()}. Use smaller scores.")
    return np.array(solver.getSolution().col_value) > 0.5
