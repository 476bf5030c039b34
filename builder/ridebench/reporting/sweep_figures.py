"""The figures of a sweep: each measure against each key, with the other keys held in panels."""

import math
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from ridebench.reporting.drawing import Chart
from ridebench.reporting.labels import (
    DIFFERENCE,
    DRAWN,
    is_number,
    key_label,
    listed,
    rule_label,
    shortened,
    value_label,
)
from ridebench.reporting.panels import Panels, Scale, Series, panel_chart
from ridebench.reporting.sweeps import GridCell, SweepSection, spread
from ridebench.scoring.statistics import Estimate

_MAX_PANELS, _MAX_COLUMNS = 16, 5
_LEAST_LOG_RANGE = 16


def of_sweep(sweep: SweepSection) -> dict[str, list[Chart]]:
    """For each measure, a chart for each varied key."""
    views = [_Against(sweep, key) for key in sweep.varied]
    return {measure: [view.chart(measure) for view in views] for measure in sweep.drawn_measures}


class _Against:
    """A sweep's cells by panel, and within a panel by their value of one key."""

    def __init__(self, sweep: SweepSection, key: str) -> None:
        self._sweep, self._key = sweep, key
        grid = sweep.stated.grid
        orders = {name: _order(values) for name, values in grid.items()}
        held = _fitting({name: order for name, order in orders.items() if name != key})
        points = [dict(zip(held, at, strict=True)) for at in product(*held.values())]
        cells = dict(
            zip(product(*(range(len(v)) for v in grid.values())), sweep.cells, strict=True)
        )
        self._cells = [
            [cells[tuple(point.get(name, n) for name in grid)] for n in orders[key]]
            for point in points
        ]
        others = [name for name in sweep.varied if name != key]
        titles = [[rule_label(name, grid[name][at[name]]) for name in others] for at in points]
        self._panels = Panels(titles, _columns([len(order) for order in held.values()]))
        self._scale = _scale(key, [grid[key][n] for n in orders[key]])
        partly = [
            f"{len(order)} of the {len(grid[name])} values of {name}"
            for name, order in held.items()
            if len(order) < len(grid[name])
        ]
        self._caption = f"The panels show {listed(partly)}. The CSV has all." if partly else ""

    def chart(self, measure: str) -> Chart:
        shown, baseline = DRAWN[measure], self._sweep.baseline
        name, label = shown.name, shown.label
        if measure == DIFFERENCE:
            name = f"Difference to {baseline}"
            label = f"Share vs {shortened(self._sweep.policies, 12)[baseline]} ({shown.unit})"
        series = [self._series(policy, measure) for policy in self._sweep.drawn_policies]
        draw = partial(panel_chart, series, self._scale, self._panels, label)
        return Chart(f"{name} against {self._key}", self._caption, draw, self._panels.is_wide)

    def _series(self, policy: str, measure: str) -> Series:
        def point(cell: GridCell) -> tuple[float | None, ...]:
            outcome = cell.outcomes[policy]
            is_zero = (policy, measure) == (self._sweep.baseline, DIFFERENCE)
            found = Estimate(mean=0) if is_zero else outcome.estimates[measure]
            return found.mean, found.low, found.high, outcome.failed

        points = np.array([[point(cell) for cell in row] for row in self._cells], float)
        mean, low, high = np.moveaxis(points[..., :3] * DRAWN[measure].factor, -1, 0)
        return Series(policy, mean, low, high, (points[..., 3] > 0) & ~np.isnan(mean))


def _order(values: list[Any]) -> list[int]:
    """The positions of a key's values: numbers rising and then null, or others as given."""
    positions = list(range(len(values)))
    if all(value is None or is_number(value) for value in values):
        positions.sort(key=lambda n: math.inf if values[n] is None else values[n])
    return positions


def _fitting(orders: dict[str, list[int]]) -> dict[str, list[int]]:
    """As many values of each key as leave few enough panels."""
    counts = {key: len(order) for key, order in orders.items()}
    while math.prod(counts.values()) > _MAX_PANELS:
        counts[max(reversed(counts), key=counts.__getitem__)] -= 1
    return {key: spread(order, counts[key]) for key, order in orders.items()}


def _columns(counts: list[int]) -> int:
    """One for each value of the last key if there are other keys, or else even rows."""
    panels, several = math.prod(counts), [count for count in counts if count > 1]
    if len(several) > 1 and panels > 4 and several[-1] <= _MAX_COLUMNS:
        return 4 if several[-1] == 2 and panels > 6 else several[-1]
    return math.ceil(panels / math.ceil(panels / _MAX_COLUMNS))


def _scale(key: str, values: list[Any]) -> Scale:
    label, ticks = key_label(key), [value_label(key, value) for value in values]
    if len(values) < 3 or not all(map(is_number, values)):
        return Scale(label, ticks)
    numbers = np.array(values, float)
    if numbers[0] > 0 and numbers[-1] >= _LEAST_LOG_RANGE * numbers[0]:
        logs = np.log(numbers)
        if _unevenness(logs) < _unevenness(numbers) / 2:
            return Scale(f"{label}, log scale", ticks, logs)
    return Scale(label, ticks, numbers)


def _unevenness(places: np.ndarray) -> float:
    steps = np.diff(places)
    return float(steps.max() / steps.min())
