"""What `verify` returns."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ridebench.common.columns import Columns, to_frame
from ridebench.common.plurals import counted
from ridebench.instance.instance import Task
from ridebench.scoring.references import columns_by_task
from ridebench.scoring.results import EpisodeResult, episode_columns, no_interval, summarise
from ridebench.scoring.score_results import Scores
from ridebench.scoring.score_table import score_table

if TYPE_CHECKING:
    import pandas as pd

_PRINTED = 20
_FORESIGHT = "only hidden days rule out foresight"


class Verification(ABC):
    """What `verify` found. It is true if nothing is wrong; printing it says what is."""

    def __init__(self, title: str, problems: list[str]) -> None:
        self.problems = problems
        self.ok = not problems
        self._title = title

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        if self.ok:
            return f"{self._title}: {self._verdict()}"
        lines = [f"{self._title}: NOT VERIFIED", *self.problems[:_PRINTED]]
        if len(self.problems) > _PRINTED:
            lines.append(f"... and {len(self.problems) - _PRINTED} more")
        return "\n".join(lines)

    @cached_property
    def episodes(self) -> "pd.DataFrame":
        """The recomputed scores, as in episodes.parquet. An infeasible episode is a failed one."""
        return to_frame(self._columns()).drop(columns="cpu_seconds")

    @property
    def results(self) -> dict[str, Any]:
        """The findings as plain data."""
        details = self._details()
        # Whatever leaves events was played on public days, which any policy can draw again.
        return {"ok": self.ok, "problems": self.problems, "foresight": "unchecked"} | details

    @abstractmethod
    def _verdict(self) -> str: ...

    @abstractmethod
    def _columns(self) -> Columns: ...

    @abstractmethod
    def _details(self) -> dict[str, Any]: ...


class LogVerification(Verification):
    """Of a run, which is ridebench's `own`, or of another simulator's log."""

    def __init__(
        self, task: Task, split: str, rows: list[EpisodeResult], problems: list[str], own: bool
    ) -> None:
        count = len({row.episode for row in rows})
        stored = f" of {task.instance.test_episodes}" if split == "test" else ""
        title = f"{task.instance.id}, setting {task.setting}, {count}{stored} {split} episodes"
        super().__init__(title, problems)
        self._task = task
        self._split = split
        self._rows = rows
        self._own = own

    def _verdict(self) -> str:
        status = f"verified; {_FORESIGHT}" if self._own else "feasible, foresight unchecked"
        return f"{status}\n{score_table(self._rows)}"

    def _columns(self) -> Columns:
        return episode_columns(self._rows)

    def _details(self) -> dict[str, Any]:
        task = self._task
        return {
            "instance": task.instance.id,
            "digest": task.instance.digest,
            "setting": task.setting,
            "task_digest": task.digest,
            "split": self._split,
            "no_interval": no_interval(self._rows),
            "policies": {name: s.model_dump() for name, s in summarise(self._rows).items()},
        }


class ScoresVerification(Verification):
    """Of a scored submission. On the tasks `unchecked`, nothing bears out the references' rows."""

    def __init__(
        self,
        scores: Scores,
        rows: list[tuple[Task, list[EpisodeResult]]],
        problems: list[str],
        unchecked: list[str],
    ) -> None:
        super().__init__(f"{scores.name} on {counted(len(rows), 'task')}", problems)
        self._scores = scores
        self._rows = rows
        self._unchecked = unchecked

    def _verdict(self) -> str:
        if not self._unchecked:
            return f"verified; {_FORESIGHT}"
        return (
            f"its own scores are verified; {_FORESIGHT}\nThe references on "
            f"{', '.join(self._unchecked)} have no events and are not published, so their scores, "
            "and the leads and ranks that rest on them, are unchecked."
        )

    def _columns(self) -> Columns:
        return columns_by_task(self._rows)

    def _details(self) -> dict[str, Any]:
        stated = self._scores.model_dump(include={"name", "digest"})
        return stated | {"unchecked_references": self._unchecked}
