"""A sweep: its results.json, its tables, and how it is printed."""

import hashlib
from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, Annotated, Any, Final, Literal, Self

import pyarrow as pa
from pydantic import Field, JsonValue, StringConstraints, model_validator

from ridebench.common.columns import to_table
from ridebench.common.documents import Document
from ridebench.common.errors import counted
from ridebench.common.overrides import value_text
from ridebench.common.text_table import Overview, Shown
from ridebench.instance.manifest import Sha256
from ridebench.scoring.results import (
    MEASURES,
    EpisodeResult,
    Split,
    TaskResults,
    by_policy,
    episode_columns,
    interval_note,
    sample_of,
    with_interval,
)
from ridebench.scoring.statistics import estimate

if TYPE_CHECKING:
    import pandas as pd

SWEEP_FORMAT: Final = 2
_MOST_LINES = 40
_CellRows = Sequence[Sequence[EpisodeResult]]


class SweepCell(TaskResults):
    """All policies under one value of each key."""

    values: dict[str, JsonValue]
    run: Annotated[str, StringConstraints(pattern=r"^runs/[0-9]+$")] | None
    """The folder of its run, with the events; null if the sweep is not stored."""


class SweepResults(Document):
    """The results of a sweep."""

    format: Literal[2]
    kind: Literal["sweep"]
    version: str
    """The version of ridebench."""
    digest: Sha256
    """Covers the cells' tasks."""
    instance: str
    setting: str
    """What the cells start from."""
    split: Split
    grid: Annotated[dict[str, list[JsonValue]], Field(min_length=1)]
    """The values of each key that was varied."""
    cells: Annotated[list[SweepCell], Field(min_length=1)]
    """One for each combination of values. The last key changes fastest."""

    @property
    def transfers(self) -> list[tuple[str, str]]:
        """Each policy that played a cell with the weights of another task, and that task."""
        return list({pair: None for cell in self.cells for pair in cell.transfers.items()})

    @model_validator(mode="after")
    def _agrees_with_itself(self) -> Self:
        first, combinations = self.cells[0], product(*self.grid.values())
        for cell in self.cells:
            is_alike = (cell.instance, cell.numbers) == (self.instance, first.numbers)
            if not is_alike or (list(cell.policies), cell.baselines) != (
                list(first.policies),
                first.baselines,
            ):
                raise ValueError("its cells differ in policies or episodes. Restore the file.")
            if cell.values != dict(zip(self.grid, next(combinations, ()), strict=False)):
                raise ValueError("its cells are not those of its grid. Restore the file.")
        if next(combinations, None) or self.digest != cells_digest(self.cells):
            raise ValueError("a cell is missing, or the digest is wrong. Restore the file.")
        return self


def cells_digest(cells: Sequence[SweepCell]) -> str:
    """Identifies the tasks that were played."""
    return hashlib.sha256("".join(cell.task_digest for cell in cells).encode()).hexdigest()


def sweep_table(results: SweepResults, rows: _CellRows) -> pa.Table:
    """The table episodes.parquet: a column for each key, and then a run's."""
    table = to_table(episode_columns([row for some in rows for row in some]))
    cells = [cell for cell, some in zip(results.cells, rows, strict=True) for _ in some]
    return with_keys(table, cells)


def with_keys(table: pa.Table, cells: Sequence[SweepCell]) -> pa.Table:
    """The table with a column in front for each key, given each row's cell."""
    for at, key in enumerate(cells[0].values):
        values = [cell.values[key] for cell in cells]
        kinds = set(map(type, values)) - {type(None)}
        is_plain = kinds <= {int, float} or kinds in ({str}, {bool})
        if not is_plain:
            values = [None if value is None else value_text(value) for value in values]
        # `vehicles` is a measure too, with the same values.
        table = table.drop_columns([key] * (key in table.column_names))
        table = table.add_column(at, key, pa.array(values))
    return table


class Study(Shown):
    """The verified scores of policies over a grid of rules, as `sweep` returns them.

    Printing a study shows each policy's share in each cell.
    """

    def __init__(self, results: SweepResults, rows: _CellRows) -> None:
        self._results = results
        self._rows = rows

    @property
    def results(self) -> dict[str, Any]:
        """The contents of results.json: the grid, and each cell's means and intervals."""
        return self._results.model_dump(mode="json")

    @cached_property
    def episodes(self) -> "pd.DataFrame":
        """A row for each cell, policy and episode: a column for each key, and a run's columns."""
        return sweep_table(self._results, self._rows).to_pandas()

    @cached_property
    def summary(self) -> "pd.DataFrame":
        """A row for each cell, `policy` and `measure`, with the `mean` and its 95% interval.

        The interval runs from `low` to `high`. The measure "difference" is the policy's share
        less the baseline's, paired by episode.
        """
        cells, found = [], []
        for cell, rows in zip(self._results.cells, self._rows, strict=True):
            for policy, own in by_policy(rows).items():
                means = {name: estimate(*sample_of(own, name)) for name in MEASURES}
                if difference := cell.policies[policy].difference:
                    means["difference"] = difference
                found += [{"policy": policy, "measure": k, **dict(v)} for k, v in means.items()]
                cells += [cell] * len(means)
        return with_keys(pa.Table.from_pylist(found), cells).to_pandas()

    def _overview(self) -> Overview:
        results, first = self._results, self._results.cells[0]
        episodes = counted(first.episodes, f"{results.split} episode")
        size = f"{counted(len(results.cells), 'cell')} of {episodes}"
        table = [[*results.grid, *first.policies]]
        for cell in results.cells[:_MOST_LINES]:
            shares = [
                with_interval(one.share, ".2f", 100)
                + (f" ({one.failed} failed)" * bool(one.failed))
                for one in cell.policies.values()
            ]
            table.append([*map(value_text, cell.values.values()), *shares])
        notes = ["Shares in percent.", interval_note(self._rows[0], first.policies)]
        if more := len(results.cells[_MOST_LINES:]):
            notes.insert(0, f"The other {counted(more, 'cell')} are in the tables.")
        notes += [f"{name} was trained on {task}." for name, task in results.transfers]
        title = f"{results.instance}, setting {results.setting}, {size}, verified"
        return Overview(title, table, " ".join(notes), left=0)
