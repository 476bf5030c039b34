"""Linear programs, written with arrays of variables and constraints and solved by HiGHS."""

import hashlib
from importlib import metadata

import numpy as np
from numpy.typing import ArrayLike

from ridebench.common.cache import cached
from ridebench.common.columns import Array

_Settings = dict[str, bool | float | str]
_QUIET: _Settings = {"output_flag": False}
# No gap and no parallel search: the result is exact, and the same on every run.
_EXACT: _Settings = {"mip_rel_gap": 0.0, "mip_abs_gap": 1e-9, "parallel": "off"}


class LinearProgram:
    """A maximisation over variables that are at least 0. All arguments broadcast."""

    def __init__(self) -> None:
        self._columns: list[Array] = []
        self._rows: list[Array] = []
        self._entries: list[Array] = []

    def variables(self, gain: ArrayLike, most: ArrayLike = np.inf) -> Array:
        """The numbers of new variables."""
        return _append(self._columns, gain, most)

    def constraints(self, least: ArrayLike, most: ArrayLike) -> Array:
        """The numbers of new sums, which must lie within these limits."""
        return _append(self._rows, least, most)

    def add(self, constraints: Array, variables: Array, factor: ArrayLike = 1) -> None:
        """Add multiples of variables to sums."""
        _append(self._entries, constraints, variables, factor)

    def solve_once(self) -> tuple[float, Array]:
        """As `solve`, for a slow program: the answer is kept in the user's cache."""
        parts = [np.hstack(blocks) for blocks in (self._columns, self._rows, self._entries)]
        key = hashlib.sha256(repr((metadata.version("highspy"), *map(np.shape, parts))).encode())
        for part in parts:
            key.update(part.tobytes())
        gain = parts[0][0]
        values = cached("plans", key.hexdigest(), gain.shape, np.float64, lambda: self.solve()[1])
        return float(gain @ values), values

    def solve(self, whole: bool = False) -> tuple[float, Array]:
        """The optimum, and each variable's value; with `whole`, in whole numbers."""
        import highspy
        from scipy.sparse import csc_array

        gain, most = np.hstack(self._columns)
        least_sum, most_sum = np.hstack(self._rows)
        row, column, factor = np.hstack(self._entries)
        matrix = csc_array(
            (factor, (row.astype(int), column.astype(int))), (len(most_sum), len(gain))
        )
        matrix.eliminate_zeros()
        program = highspy.HighsLp()
        program.sense_ = highspy.ObjSense.kMaximize
        program.num_row_, program.num_col_ = matrix.shape
        program.col_cost_, program.col_lower_, program.col_upper_ = gain, 0 * gain, most
        program.row_lower_, program.row_upper_ = least_sum, most_sum
        entries = program.a_matrix_
        entries.start_, entries.index_, entries.value_ = matrix.indptr, matrix.indices, matrix.data
        if whole:
            program.integrality_ = [highspy.HighsVarType.kInteger] * len(gain)

        solver = highspy.Highs()  # type: ignore[no-untyped-call]
        for name, value in (_QUIET | (_EXACT if whole else {"solver": "ipm"})).items():
            solver.setOptionValue(name, value)
        solver.passModel(program)
        solver.run()
        if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(f"HiGHS stopped with {solver.getModelStatus()}.")
        return solver.getObjectiveValue(), np.array(solver.getSolution().col_value)


def _append(blocks: list[Array], *parts: ArrayLike) -> Array:
    arrays = np.broadcast_arrays(*parts)
    first = sum(block.shape[1] for block in blocks)
    blocks.append(np.array([array.ravel() for array in arrays], float))
    return first + np.arange(arrays[0].size).reshape(arrays[0].shape)
