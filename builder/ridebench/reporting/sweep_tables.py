"""The tables of a sweep: a row for each cell, or in full for each cell and policy."""

from collections.abc import Iterable

from ridebench.common.overrides import value_text
from ridebench.reporting.labels import (
    DIFFERENCE,
    LONGEST_NAME,
    SHARE_NOTE,
    is_number,
    key_label,
    shortened,
    value_label,
)
from ridebench.reporting.sweeps import GridCell, SweepSection
from ridebench.reporting.table_formats import Cell, Column, Table


def sweep_tables(sweep: SweepSection) -> list[Table]:
    """The shares, and then the paired differences, with a column for each policy."""
    tables = [_by_cell(sweep, "share", sweep.policies, "Share (%)", ".2f")]
    if others := [name for name in sweep.policies if name != sweep.baseline]:
        subject = f"Paired difference in share to {sweep.baseline} (points)"
        tables.append(_by_cell(sweep, DIFFERENCE, others, subject, "+.2f"))
    return tables


def full_sweep_tables(sweep: SweepSection) -> list[Table]:
    """One table for CSV, with every measure."""
    measures = sweep.cells[0].outcomes[sweep.baseline].estimates
    title = f"{sweep.title}, {sweep.cells[0].conditions.episodes_text}"
    return [Table(title, [], _by_policy(sweep, measures))]


def _by_cell(
    sweep: SweepSection, measure: str, policies: list[str], subject: str, style: str
) -> Table:
    columns = [
        Column(key, key_label(key), "g" if any(map(is_number, values)) else None)
        for key, values in sweep.stated.grid.items()
    ]
    short = shortened(sweep.policies, LONGEST_NAME)
    # A policy may have the name of a rule.
    columns += [Column(f"policy {name}", short[name], style, 100) for name in policies]
    rows: list[dict[str, Cell]] = [
        {key: value_label(key, value) for key, value in cell.values.items()}
        | {"failed": _failures(cell)}
        | {f"policy {name}": cell.outcomes[name].estimates[measure] for name in policies}
        for cell in sweep.cells
    ]
    if any(row["failed"] for row in rows):
        columns.append(Column("failed", "Failed episodes"))
    why = sweep.stated.cells[0].no_interval
    title = f"{subject}: {sweep.title}, {sweep.cells[0].conditions.episodes_text}"
    title += f" (no intervals: {why})" if why else ""
    notes = [f"{name} was trained on {task}." for name, task in sweep.stated.transfers]
    note = " ".join([SHARE_NOTE, *notes])
    return Table(title, columns, rows, _by_policy(sweep, [measure]), note, len(sweep.stated.grid))


def _failures(cell: GridCell) -> str:
    return ", ".join(f"{name}: {one.failed}" for name, one in cell.outcomes.items() if one.failed)


def _by_policy(sweep: SweepSection, measures: Iterable[str]) -> list[dict[str, Cell]]:
    return [
        {
            key: value if is_number(value) else value_text(value)
            for key, value in cell.values.items()
        }
        | {"setting": cell.conditions.setting, "policy": policy, "baseline": sweep.baseline}
        | {name: outcome.estimates[name] for name in measures}
        | {"failed": outcome.failed, "transfer": outcome.entry.transfer}
        for cell in sweep.cells
        for policy, outcome in cell.outcomes.items()
    ]
