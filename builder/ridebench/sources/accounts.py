"""Counting what became of every row, once all files are staged."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, Self

from numpy.typing import NDArray

from ridebench.common.tabular.workspace import Workspace
from ridebench.sources.comparing import drop_top_fares, mark_refunds
from ridebench.sources.options import Cleaning
from ridebench.sources.period import Period, to_date
from ridebench.sources.placing import place
from ridebench.sources.staging import StagedFile, Tally, count_rows, scan_staged
from ridebench.sources.verdicts import Repair, Verdict, repaired_rows


@dataclass(frozen=True)
class Totals:
    """Rows by the reason that dropped them, and kept rows by repair and by day."""

    dropped: dict[Verdict, int]
    repaired: dict[str, int]
    days: dict[date, int]
    fare_cut: float | None


@dataclass(frozen=True)
class Ledger:
    """Staged rows before the highest fares are cut, which has to wait for their nodes."""

    workspace: Workspace
    period: Period
    rows: str
    """SQL for a FROM clause that has every row of the chosen days that may yet be kept."""
    tally: Tally
    """Of all rows."""
    training: list[int] | None = None
    """The days that anything may be learnt from, if not all."""

    @classmethod
    def of(
        cls, workspace: Workspace, staged: Sequence[StagedFile], tally: Tally, period: Period
    ) -> Self:
        """Bring the files together, and find the refunds among them."""
        workspace.rows(
            "CREATE TABLE chosen AS SELECT unnest(?::INTEGER[]) AS day", [period.chosen()]
        )
        rows = scan_staged(workspace, *(file.copy for file in staged))
        tally = tally.copy()
        rows = mark_refunds(workspace, f"(FROM {rows} JOIN chosen USING (day))", tally)
        return cls(workspace, period, rows, tally)

    def placed(
        self, pickup_nodes: NDArray[Any], dropoff_nodes: NDArray[Any], keeps_local: bool
    ) -> Self:
        """The same rows on nodes."""
        copy = place(self.workspace, self.rows, pickup_nodes, dropoff_nodes, keeps_local)
        rows = scan_staged(self.workspace, copy)
        chosen = set(self.period.chosen())
        settled = {
            (day, verdict, repairs): count
            for (day, verdict, repairs), count in self.tally.items()
            if day not in chosen or verdict <= Verdict.OUTSIDE_AREA
        }
        return replace(self, rows=rows, tally=Counter(settled) + count_rows(self.workspace, rows))

    def settle(self, cleaning: Cleaning) -> Totals:
        """Define the views `kept` and `training`, and count."""
        days_listed = ", ".join(f"{day:d}" for day in self.training or ())
        trains = "true" if self.training is None else f"day IN ({days_listed})"
        rows, tally, cut = self.rows, self.tally.copy(), None
        if share := cleaning.limits()["top_fare_share"]:
            rows, cut = drop_top_fares(self.workspace, rows, tally, share, trains)
        self.workspace.rows(f"CREATE OR REPLACE VIEW kept AS {repaired_rows(rows)}")
        self.workspace.rows(f"CREATE OR REPLACE VIEW training AS FROM kept WHERE {trains}")
        dropped: dict[Verdict, int] = {each: 0 for each in Verdict if each is not Verdict.KEPT}
        repaired = {name.lower(): 0 for name in Repair.__members__}
        days = {to_date(day): 0 for day in self.period.chosen()}
        for (day, verdict, repairs), count in self.period.apply(tally).items():
            if day is None or verdict is not Verdict.KEPT:
                dropped[verdict] += count
                continue
            days[to_date(day)] += count
            for name, repair in Repair.__members__.items():
                repaired[name.lower()] += count * bool(repairs & repair)
        return Totals(dropped, repaired, days, None if cut is None else cut / 100)
