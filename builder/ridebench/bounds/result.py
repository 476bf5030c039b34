"""What `bound` returns."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, Final

import numpy as np

from ridebench.bounds.perfect_information import MOST_RIDES
from ridebench.common.columns import to_frame
from ridebench.common.plurals import counted
from ridebench.common.text_table import text_table
from ridebench.instance.instance import Task
from ridebench.scoring.days import EXPLANATIONS, real_days, why_no_interval
from ridebench.scoring.score_table import with_interval
from ridebench.scoring.statistics import estimate

if TYPE_CHECKING:
    import pandas as pd

SERVE_ALL, FLOW, PERFECT = _NAMES = ("serve-all", "flow", "perfect-information")
FLUID: Final = "fluid"


class Bounds:
    """What no policy can exceed in each episode. Printing it shows the means."""

    def __init__(
        self, task: Task, split: str, rows: list[dict[str, float]], long_run: dict[str, float]
    ) -> None:
        self._task = task
        self._split = split
        self._offered = [row["offered"] for row in rows]
        self.bounds = {name: [row[name] for row in rows] for name in _NAMES if name in rows[0]}
        """For each name, a reward for each episode."""
        self.long_run = long_run
        """For each name, a bound on the daily reward of an endless run, not of an episode."""

    def __repr__(self) -> str:
        task, count = self._task, len(self._offered)
        days = real_days(task.instance, self._split, range(count))
        rows = [["bound", "share %", "reward"]]
        for name, values in self.bounds.items():
            shares = (v / o if o else 0.0 for v, o in zip(values, self._offered, strict=True))
            rows.append(
                [
                    name,
                    with_interval(estimate(shares, days), ".2f", 100),
                    with_interval(estimate(values, days), ",.0f"),
                ]
            )
        episodes = counted(count, f"{self._split} episode")
        lines = [f"{task.instance.id}, setting {task.setting}, {episodes}"]
        lines += [text_table(rows)] * bool(self.bounds)
        if self.bounds and (why := why_no_interval(days or [None] * count)):
            lines.append(EXPLANATIONS[why])
        if PERFECT in self.bounds and self.bounds[PERFECT] == self.bounds.get(FLOW):
            lines.append(
                f"{PERFECT} is {FLOW} here: it found nothing lower, or an episode has over "
                f"{MOST_RIDES} rides."
            )
        for name, value in self.long_run.items():
            lines.append(f"{name}: {value:,.0f} a day in the long run; episodes may earn more.")
        return "\n".join(lines)

    @property
    def results(self) -> dict[str, Any]:
        """The bounds as plain data, with the task that they hold for."""
        task = self._task
        return {
            "instance": task.instance.id,
            "digest": task.instance.digest,
            "setting": task.setting,
            "task_digest": task.digest,
            "split": self._split,
            "offered": self._offered,
            "bounds": self.bounds,
            "long_run": self.long_run,
        }

    @cached_property
    def episodes(self) -> "pd.DataFrame":
        """A row for each episode, with `offered` and a column for each bound."""
        columns = {"episode": range(len(self._offered)), "offered": self._offered, **self.bounds}
        return to_frame({name: np.array(values) for name, values in columns.items()})
