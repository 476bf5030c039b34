import numpy as np
import pytest

from ridebench import LinearProgram


def test_a_damaged_plan_is_solved_again(tmp_path, monkeypatch):
    monkeypatch.setenv("RIDEBENCH_CACHE", str(tmp_path))
    program = LinearProgram()
    program.add(program.constraints(0, 4), program.variables([3, 1], 3))
    assert program.solve_cached()[0] == pytest.approx(10)
    (file,) = (tmp_path / "plans").iterdir()
    np.load(file, mmap_mode="r+")[:] = 0
    assert program.solve_cached()[0] == pytest.approx(10)


@pytest.mark.parametrize(("integer", "best", "taken"), [(False, 9, [1, 0.5]), (True, 8, [0, 1])])
def test_a_knapsack_is_solved_as_by_hand(integer, best, taken):
    program = LinearProgram()
    items = program.variables(objective=[5, 8], upper=1)
    program.add(program.constraints(lower=0, upper=4), items, factor=[2, 4])
    optimum, values = program.solve(integer=integer)
    assert (optimum, *values[items]) == pytest.approx((best, *taken))


def test_an_infeasible_program_is_an_error():
    program = LinearProgram()
    program.add(program.constraints(2, 3), program.variables(1, upper=1))
    with pytest.raises(RuntimeError, match="Infeasible"):
        program.solve()
