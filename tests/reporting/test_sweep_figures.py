from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest

from ridebench.reporting.sweep_figures import of_sweep
from ridebench.reporting.sweeps import GridCell, PolicyInCell, SweepSection
from ridebench.scoring.statistics import Estimate


def charts(grid, share=lambda values: 0.5, half=0.125, fails=lambda values: False):
    """The shares of one policy, against each key."""

    def cell(values):
        mean = share(values)
        ends = {} if None in (mean, half) else {"low": mean - half, "high": mean + half}
        entry = SimpleNamespace(rows=[SimpleNamespace(failure=fails(values))])
        return GridCell(
            values, None, {"mine": PolicyInCell(entry, {"share": Estimate(mean=mean, **ends)})}
        )

    cells = [cell(dict(zip(grid, values, strict=True))) for values in product(*grid.values())]
    stated = SimpleNamespace(grid=grid, cells=[SimpleNamespace(baselines=["mine"])])
    sweep = SweepSection("", stated, None, cells, "")
    vars(sweep)["drawn_measures"] = ["share"]
    return of_sweep(sweep)["share"]


def read_off(axes, points):
    """For each point the nearest panel title above it, and its values by the axes' labels."""
    x_ticks, y_ticks = axes.get_xticks(), axes.get_yticks()
    y_values = [float(label.get_text()) for label in axes.get_yticklabels()]
    found = []
    rise = (y_values[1] - y_values[0]) / (y_ticks[1] - y_ticks[0])
    for x, y in points[~np.isnan(points).any(axis=1)]:
        near = np.abs(y_ticks - y).argmin()
        above = [t for t in axes.texts if int(t._x) == int(x) and t._y > y]
        found.append(
            (
                min(above, key=lambda text: text._y).get_text() if above else "",
                axes.get_xticklabels()[np.abs(x_ticks - x).argmin()].get_text(),
                round(y_values[near] + rise * (y - y_ticks[near]), 6),
            )
        )
    return found


def drawn(axes, marker):
    return np.concatenate([n.get_xydata() for n in axes.lines if n.get_marker() == marker])


def test_a_reader_finds_each_cell_and_its_interval_under_its_own_values():
    grid = {"vehicles": [30, 10, 20], "epoch_s": [1, 2, 3, 4, 5, 6, 7]}
    (axes,) = charts(grid, lambda v: (v["vehicles"] + v["epoch_s"]) / 100)[0].draw().axes
    cells = [(f"Epoch: {s} s", str(n), n + s) for s in grid["epoch_s"] for n in (10, 20, 30)]
    assert read_off(axes, drawn(axes, "o")) == cells
    corners = np.concatenate([path.vertices for path in axes.collections[0].get_paths()])
    ends = {(*where, mean + half) for *where, mean in cells for half in (-12.5, 12.5)}
    assert set(read_off(axes, corners)) == ends
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Fleet size (vehicles)", "Share (%)")


@pytest.mark.parametrize(
    ("key", "values", "ticks"),
    [
        ("max_wait_s", [None, 600, 60], ["60", "600", "no limit"]),
        ("interruptible", [True, False], ["true", "false"]),
        ("relocation", ["points", "none", "centres"], ["points", "none", "centres"]),
        ("plugs", [[1, 2], 3, "listed"], ["[1,2]", "3", "listed"]),
        ("seats", [4], ["4"]),
    ],
)
def test_other_values_are_categories_with_whiskers(key, values, ticks):
    (axes,) = charts({key: values})[0].draw().axes
    assert [label.get_text() for label in axes.get_xticklabels()] == ticks
    assert np.allclose(np.diff(axes.get_xticks(), 2), 0)
    whiskers = read_off(axes, axes.lines[-1].get_xydata())
    assert whiskers == [("", tick, end) for tick in ticks for end in (37.5, 62.5)]


def test_values_that_multiply_get_a_log_scale():
    (axes,) = charts({"scale": [0.001, 0.01, 0.1]})[0].draw().axes
    assert axes.get_xlabel() == "Scale (share of the real demand), log scale"
    assert np.diff(axes.get_xticks(), 2) == pytest.approx(0)


def test_a_failure_gets_a_cross_and_no_interval_is_made_up():
    (chart,) = charts({"vehicles": [1, 2, 3]}, half=None, fails=lambda v: v["vehicles"] == 2)
    (axes,) = chart.draw().axes
    assert read_off(axes, drawn(axes, "x")) == [("", "2", 50)]
    assert not axes.collections[0].get_paths()


def test_a_point_between_gaps_keeps_its_interval():
    (chart,) = charts({"vehicles": [1, 2, 3]}, lambda v: 0.5 if v["vehicles"] == 2 else None)
    (axes,) = chart.draw().axes
    assert read_off(axes, axes.lines[-1].get_xydata()) == [("", "2", 37.5), ("", "2", 62.5)]


def test_too_many_panels_are_thinned_from_first_to_last_and_the_caption_says_so():
    five = [1, 2, 3, 4, 5]
    found = charts({"vehicles": five, "seats": [4], "epoch_s": five, "max_party": [1, 2, 3, 4]})
    assert [chart.title.split()[-1] for chart in found] == ["vehicles", "epoch_s", "max_party"]
    assert found[0].caption.startswith("The panels show 4 of the 5 values of epoch_s.")
    titles = [text.get_text() for text in found[0].draw().axes[0].texts]
    assert len(titles) == 2 * 16
    assert {"Epoch: 1 s", "Epoch: 5 s"} < set(titles)
