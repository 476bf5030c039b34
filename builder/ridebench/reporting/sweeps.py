"""A sweep in a report: its estimates in each cell, what is shown of them, and what was checked."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ridebench.common.errors import counted, track
from ridebench.instance.instance import Instance
from ridebench.reporting.inputs import Conditions, Entry, ResultsFolder, StatedTask, verified_logs
from ridebench.reporting.labels import DIFFERENCE, DRAWN, listed
from ridebench.reporting.leaderboard import folder_names
from ridebench.reporting.operations import MAX_POLICIES
from ridebench.scoring.results import MEASURES, MISHAPS, agree, sample_of
from ridebench.scoring.statistics import Estimate, estimate
from ridebench.scoring.sweep_results import SweepResults

# What the verifier rechecks. A log costs as much as some requests, however few it has.
_MAX_REQUESTS, _REQUESTS_A_LOG = 75_000, 500
_T = TypeVar("_T")


class PolicyInCell(NamedTuple):
    """How a policy did in a cell."""

    entry: Entry
    estimates: dict[str, Estimate]
    """Of each measure, and of the paired difference to the baseline."""

    @property
    def failed(self) -> int:
        """The number of failed episodes."""
        return sum(bool(row.failure) for row in self.entry.rows)


class GridCell(NamedTuple):
    """A value of each key, and how each policy did there."""

    values: dict[str, Any]
    conditions: Conditions
    outcomes: dict[str, PolicyInCell]


@dataclass(frozen=True, eq=False)
class SweepSection:
    """A sweep that has been checked. No estimate spans more than one cell."""

    title: str
    stated: SweepResults
    instance: Instance | None
    cells: list[GridCell]
    """The last key changes fastest."""
    checked: str
    """How far the numbers were checked."""

    @property
    def policies(self) -> list[str]:
        """In the order in which they were given."""
        return list(self.cells[0].outcomes)

    @property
    def baseline(self) -> str:
        """The policy that differences refer to."""
        return self.stated.cells[0].baselines[0]

    @property
    def varied(self) -> list[str]:
        """The keys that have several values; or the first, if there is only one cell."""
        grid = self.stated.grid
        return [key for key in grid if len(grid[key]) > 1] or [next(iter(grid))]

    @cached_property
    def drawn_policies(self) -> list[str]:
        """The baseline, and as many of the best as can be told apart."""
        totals = dict(zip(self.policies, self._means("share").sum(axis=0), strict=True))
        best = sorted(self.policies, key=lambda name: (name != self.baseline, -totals[name]))
        return [name for name in self.policies if name in best[:MAX_POLICIES]]

    @cached_property
    def drawn_measures(self) -> list[str]:
        """The share, and each other measure that a figure can say something about."""
        return [name for name in self._measures if name not in self._not_drawn]

    @property
    def left_out(self) -> list[str]:
        """Sentences on the policies and measures that the figures lack."""
        notes = [f"{DRAWN[name].name} {why}." for name, why in self._not_drawn.items()]
        if others := [name for name in self.policies if name not in self.drawn_policies]:
            notes.append(f"Only the tables have {listed(others)}, whose shares are the lowest.")
        return notes

    @cached_property
    def _measures(self) -> list[str]:
        has_days = not np.allclose(self._means("reward"), self._means("daily_reward"))
        is_apt = {"daily_reward": has_days, DIFFERENCE: len(self.policies) > 1}
        is_apt |= {name: bool(self._means(name).any()) for name in DRAWN.keys() & MISHAPS}
        return [name for name in DRAWN if is_apt.get(name, name in MEASURES)]

    @cached_property
    def _not_drawn(self) -> dict[str, str]:
        found = {}
        for name in self._measures:
            means = self._means(name)
            known = means[~np.isnan(means)].tolist()
            if name in ("share", DIFFERENCE):
                continue
            if not known:
                found[name] = "has no value anywhere"
            elif len(known) == means.size > 1 and all(agree(known[0], mean) for mean in known):
                value = f"{known[0] * DRAWN[name].factor:,.2f}".rstrip("0").rstrip(".")
                found[name] = f"({DRAWN[name].unit}) is {value} everywhere"
        return found

    def _means(self, measure: str) -> np.ndarray:
        """By cell and policy."""
        return np.array(
            [
                [one.estimates[measure].mean for one in cell.outcomes.values()]
                for cell in self.cells
            ],
            float,
        )

    def as_data(self) -> dict[str, Any]:
        """As a report's results state it."""
        cells = [
            {
                "values": cell.values,
                "task": cell.conditions.as_data(),
                "policies": {
                    policy: {name: one.model_dump() for name, one in outcome.estimates.items()}
                    | {"failed": outcome.failed, "transfer": outcome.entry.transfer}
                    for policy, outcome in cell.outcomes.items()
                },
            }
            for cell in self.cells
        ]
        return {
            "title": self.title,
            **self.stated.model_dump(include={"instance", "setting", "grid"}),
            "baseline": self.baseline,
            "no_interval": self.stated.cells[0].no_interval,
            "measures": list(self.drawn_measures),
            "left_out": self.left_out,
            "checked": self.checked,
            "cells": cells,
        }


def sweep_sections(sources: list[ResultsFolder]) -> list[SweepSection]:
    """One for each sweep among the sources. Those of one title get their folders' names too."""
    names = folder_names([source.folder for source in sources])
    sweeps = [(source, source.sweep, _title(source.sweep)) for source in sources if source.sweep]
    titles = [title for _, _, title in sweeps]
    return [
        SweepSection(
            title if titles.count(title) == 1 else f"{title} ({names[source.folder]})",
            stated,
            source.tasks[0].instance,
            [
                GridCell(cell.values, task.conditions, dict(_outcomes(task.entries)))
                for cell, task in zip(stated.cells, source.tasks, strict=True)
            ],
            _recheck(source.tasks),
        )
        for source, stated, title in sweeps
    ]


def spread(items: Sequence[_T], count: int) -> list[_T]:
    """So many at even steps, from the first to the last."""
    return [items[round(at)] for at in np.linspace(0, len(items) - 1, min(count, len(items)))]


def _title(stated: SweepResults) -> str:
    return f"{stated.instance}, setting {stated.setting}, sweep of {listed(list(stated.grid))}"


def _outcomes(entries: list[Entry]) -> Iterator[tuple[str, PolicyInCell]]:
    baseline = next(entry for entry in entries if entry.is_baseline)
    for entry in entries:
        estimates = {
            name: estimate(*sample_of(entry.rows, name)) for name in DRAWN if name in MEASURES
        }
        estimates[DIFFERENCE] = (
            Estimate(mean=None)
            if entry is baseline
            else estimate(*entry.shares.less(baseline.shares))
        )
        yield entry.name, PolicyInCell(entry, estimates)


def _recheck(cells: list[StatedTask]) -> str:
    """Verify the first episodes of all cells, or one of some, and say what was checked."""
    stated = (
        "Means were recomputed from each cell's episodes.parquet, and agree with results.json. "
        "Every event log has a pickup for each request served."
    )
    found = [(cell, cell.instance) for cell in cells if cell.instance]
    if len(found) < len(cells):
        return (
            f"{stated} The verifier rechecked no events: the instance has moved or changed. Name "
            "its folder too."
        )
    requests = np.array([cell.entries[0].values("requests") for cell in cells])
    costs = np.cumsum((requests + _REQUESTS_A_LOG).sum(axis=0)) * len(cells[0].entries)
    count = max(1, int(np.sum(costs <= _MAX_REQUESTS)))
    chosen = spread(found, max(1, int(len(cells) * _MAX_REQUESTS / costs[0])))
    for (conditions, _, entries), instance in track(chosen, "Verifying"):
        task = instance.task(conditions.setting)
        episodes = [task.episode(conditions.split, n) for n in conditions.numbers[:count]]
        list(verified_logs(entries, task, episodes))
    first = cells[0].conditions
    is_all = len(chosen) == len(cells)
    where = "every cell" if is_all else f"{len(chosen)} of the {counted(len(cells), 'cell')}"
    rest = " The rest is as the files state it, and the command verify rechecks it."
    return (
        f"{stated} The verifier rechecked the events of {first.part_text(count)} of every policy "
        f"in {where}.{'' if is_all and count == first.episodes else rest}"
    )
