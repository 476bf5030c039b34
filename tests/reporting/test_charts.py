from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest

from ridebench.reporting.charts import activity_chart, dot_plot, learning_curve, time_chart
from ridebench.reporting.operations import ACTIVITIES, IDLE, WITH_RIDER, Clock
from ridebench.scoring.statistics import Estimate

CLOCK = Clock(0, 300)  # five periods of a minute


def points(figure, marker):
    lines = [line for line in figure.axes[0].lines if line.get_marker() == marker]
    return [point for line in lines for point in line.get_xydata().tolist()]


def test_dots_and_whiskers_lie_at_their_estimates():
    rows = {"a": [Estimate(mean=0.5, low=0.25, high=0.75)], "b": [Estimate(mean=0.125)]}
    figure = dot_plot(rows, "Share", 100)
    assert points(figure, "o") == [[50, 0], [12.5, 1]]
    assert [point for point in points(figure, "|") if not np.isnan(point[0])] == [[25, 0], [75, 0]]
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()] == ["a", "b"]


@pytest.mark.parametrize(("low", "high"), [(0, 0), (-3.2, 0.4), (71.78, 71.8), (0, 123_456)])
def test_ticks_span_the_values_with_labels_that_differ_and_do_not_overlap(low, high):
    (axes,) = dot_plot({"W" * 30: [Estimate(mean=low)], "b": [Estimate(mean=high)]}, "x").axes
    ticks, labels = axes.get_xticks(), axes.get_xticklabels()
    assert min(ticks) <= low + 1e-9
    assert max(ticks) >= high - 1e-9
    assert 2 <= len({label.get_text() for label in labels}) == len(labels) <= len(ticks) <= 7
    assert all(a.get_window_extent().x1 < b.get_window_extent().x0 for a, b in pairwise(labels))


def test_a_value_without_neighbours_gets_a_dot():
    figure = time_chart(CLOCK, {"a": np.array([1, 2, np.nan, 4, np.nan])}, "Wait")
    assert points(figure, ".") == [[210, 4]]


def test_activities_stack_to_the_whole_fleet_while_any_vehicle_is_on_duty():
    vehicles = np.zeros((len(ACTIVITIES), 5))
    vehicles[[WITH_RIDER, IDLE]] = [1, 2, 0, 0, 3], [3, 2, 0, 4, 0]
    figure = activity_chart(CLOCK, vehicles)
    idle, with_rider = (area.get_data().values.tolist() for area in figure.axes[0].patches)
    assert (with_rider, idle) == ([25, 50, 0, 0, 100], [100, 100, 0, 100, 100])
    assert [text.get_text() for text in figure.legends[0].texts] == ["with rider", "idle"]


def test_a_learning_curve_marks_its_best_checkpoint():
    shares = {10: 0.25, 20: 0.75, 30: 0.5}
    curve = [SimpleNamespace(episodes=n, training=0.9, validation=s) for n, s in shares.items()]
    assert points(learning_curve(curve), "o") == [[20, 75]]
