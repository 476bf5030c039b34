"""Leaderboards as tables and as plain data."""

from typing import Any

from ridebench.reporting.ranking import Leaderboard, Standing
from ridebench.reporting.tables import Cell, Column, Table
from ridebench.scoring.statistics import Estimate, estimate

_MEASURES = [
    Column("reward", "Reward", ",.0f"),
    Column("daily_reward", "Reward a day", ",.0f"),
    Column("served", "Served", ",.0f"),
    Column("mean_wait_s", "Wait (s)", ",.0f"),
    Column("empty_km", "Empty (km)", ",.0f"),
]
_SHOWN_IF_ANY = [
    Column("to_bound", "To bound (points)", ".2f", 100),
    Column("failed", "Failed", ",d"),
    Column("confinement", "Confinement"),
    Column("tied_with", "Tied with"),
    Column("transfer", "Trained on"),
]


def leaderboard_table(board: Leaderboard) -> Table:
    """A row for each policy."""
    rows = [_row(standing, board) for standing in board.standings]
    columns = [
        Column("rank", "Rank", "d"),
        Column("policy", "Policy"),
        Column("share", "Share (%)", ".2f", 100),
    ]
    if len(rows) > 1:
        columns.append(Column("difference", f"vs {board.baseline} (points)", "+.2f", 100))
    if not board.is_suite:
        has_days = any(row["daily_reward"] != row["reward"] for row in rows)
        hidden = "reward" if has_days else "daily_reward"
        columns += [column for column in _MEASURES if column.key != hidden]
    columns += [column for column in _SHOWN_IF_ANY if any(row.get(column.key) for row in rows)]
    return Table(_title(board), columns, rows)


def leaderboard_data(board: Leaderboard) -> dict[str, Any]:
    """What --json says of a leaderboard."""
    policies = [
        {key: _plain(cell) for key, cell in _row(standing, board).items()}
        | {"tied_with": standing.tied_with}
        for standing in board.standings
    ]
    tasks = [conditions._asdict() for conditions in board.field.tasks]
    return {
        "title": board.title,
        "tasks": tasks,
        "no_interval": board.no_interval,
        "policies": policies,
    }


def _title(board: Leaderboard) -> str:
    title = board.title
    if not board.is_suite:
        title += f", {board.field.tasks[0].episodes_text}"
        days = {row.real_day for row in board.standings[0].entries[0].rows}
        title += f" of {len(days)} real days" if len(days) > 1 else ""
    return f"{title} (no intervals: {board.no_interval})" if board.no_interval else title


def _row(standing: Standing, board: Leaderboard) -> dict[str, Cell]:
    transfers = dict.fromkeys(entry.transfer for entry in standing.entries if entry.transfer)
    row: dict[str, Cell] = {
        "rank": standing.rank,
        "policy": standing.policy,
        "share": standing.share,
        "baseline": board.baseline,
        "difference": standing.difference or Estimate(mean=None),
    }
    if not board.is_suite:
        (entry,) = standing.entries
        row |= {column.key: estimate(entry.values(column.key)).mean for column in _MEASURES}
        row["to_bound"] = None if entry.bound is None else entry.bound - (standing.share.mean or 0)
    return row | {
        "failed": standing.failed,
        "confinement": str(standing.entries[0].confinement or ""),
        "tied_with": ", ".join(standing.tied_with),
        "transfer": "; ".join(transfers),
    }


def _plain(cell: Cell) -> object:
    return cell.model_dump() if isinstance(cell, Estimate) else cell
