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
_PRIMAL_SIMPLEX: _Settings = {"solver": "simplex", "simplex_strategy": 4, "presolve": "off"}


class LinearProgram:
    """A linear program that maximises, over variables that are at least 0. HiGHS solves it.

    Variables and constraints are made an array at a time, and are known by arrays of their numbers.
    The arguments of each method broadcast against each other, so a model needs no loops.

    Examples:
        >>> program = LinearProgram()
        >>> amounts = program.variables(objective=[3, 1], upper=3)
        >>> program.add(program.constraints(lower=0, upper=4), amounts)
        >>> program.solve()
        (10.0, array([3., 1.]))
    """

    def __init__(self) -> None:
        self._columns: list[Array] = []
        self._rows: list[Array] = []
        self._entries: list[Array] = []

    def variables(self, objective: ArrayLike, upper: ArrayLike = np.inf) -> Array:
        """Add variables.

        Args:
            objective: What a unit of each variable adds to the objective.
            upper: The greatest value of each.

        Returns:
            Their numbers, in the shape of the arguments. These index the values of a solution.
        """
        return _append(self._columns, objective, upper)

    def constraints(self, lower: ArrayLike, upper: ArrayLike) -> Array:
        """Add constraints. Each is a sum that starts empty, and to which `add` adds terms.

        Args:
            lower: The least value of each sum, which may be `-inf`.
            upper: The greatest value of each sum, which may be `inf`.

        Returns:
            Their numbers, in the shape of the arguments.
        """
        return _append(self._rows, lower, upper)

    def add(self, constraints: Array, variables: Array, factor: ArrayLike = 1) -> None:
        """Add a multiple of a variable to the sum of a constraint, for each element of the arrays.

        Args:
            constraints: Numbers that the method `constraints` returned.
            variables: Numbers that the method `variables` returned.
            factor: The coefficients. Those of the same constraint and variable add up.
        """
        _append(self._entries, constraints, variables, factor)

    def solve(self, integer: bool = False) -> tuple[float, Array]:
        """Solve the program to optimality.

        Args:
            integer: Whether all variables must be whole numbers.

        Returns:
            The optimum, and an array with the value of each variable.

        Raises:
            RuntimeError: The program is infeasible or unbounded.
        """
        return self._solve(integer, _EXACT if integer else {"solver": "ipm"})[:2]

    def _vertex(self) -> tuple[float, Array, Array]:
        """For a small program: the optimum, a basic solution and the variables' reduced costs."""
        return self._solve(False, _PRIMAL_SIMPLEX)

    def _solve(self, integer: bool, settings: _Settings) -> tuple[float, Array, Array]:
        import highspy
        from scipy.sparse import csc_array

        objective, upper = np.hstack(self._columns)
        row_lower, row_upper = np.hstack(self._rows)
        row, column, factor = np.hstack(self._entries)
        matrix = csc_array(
            (factor, (row.astype(int), column.astype(int))), (len(row_upper), len(objective))
        )
        matrix.eliminate_zeros()
        program = highspy.HighsLp()
        program.sense_ = highspy.ObjSense.kMaximize
        program.num_row_, program.num_col_ = matrix.shape
        program.col_cost_ = objective
        program.col_lower_, program.col_upper_ = 0 * objective, upper
        program.row_lower_, program.row_upper_ = row_lower, row_upper
        entries = program.a_matrix_
        entries.start_, entries.index_, entries.value_ = matrix.indptr, matrix.indices, matrix.data
        if integer:
            program.integrality_ = [highspy.HighsVarType.kInteger] * len(objective)

        solver = highspy.Highs()  # type: ignore[no-untyped-call]
        for name, value in (_QUIET | settings).items():
            solver.setOptionValue(name, value)
        solver.passModel(program)
        solver.run()
        if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(f"HiGHS stopped with {solver.getModelStatus()}.")
        found = solver.getSolution()
        return solver.getObjectiveValue(), np.array(found.col_value), np.array(found.col_dual)

    def solve_cached(self) -> tuple[float, Array]:
        """Solve a slow program once, and from then on read its solution from the user's cache.

        Returns:
            The optimum, and an array with the value of each variable.

        Raises:
            RuntimeError: The program is infeasible or unbounded.
        """
        parts = [np.hstack(blocks) for blocks in (self._columns, self._rows, self._entries)]
        key = hashlib.sha256(repr((metadata.version("highspy"), *map(np.shape, parts))).encode())
        for part in parts:
            key.update(part.tobytes())
        objective = parts[0][0]
        shape = objective.shape
        values = cached("plans", key.hexdigest(), shape, np.float64, lambda: self.solve()[1])
        return float(objective @ values), values


def _append(blocks: list[Array], *parts: ArrayLike) -> Array:
    arrays = np.broadcast_arrays(*parts)
    first = sum(block.shape[1] for block in blocks)
    blocks.append(np.array([array.ravel() for array in arrays], float))
    return first + np.arange(arrays[0].size).reshape(arrays[0].shape)
