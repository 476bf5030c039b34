"""Comparing settings of one instance that offer the same requests."""

from ridebench.reporting.ranking import Leaderboard
from ridebench.reporting.tables import Cell, Column, Table
from ridebench.scoring.statistics import Estimate, estimate


def paired_tables(boards: list[Leaderboard]) -> list[Table]:
    """A table for each group of settings, with differences to the leader of the first."""
    groups: dict[object, list[Leaderboard]] = {}
    for board in boards:
        if not board.is_suite:
            (task,), (entry,) = board.field.tasks, board.standings[0].entries
            days = tuple(entry.values("requests")), tuple(entry.values("offered"))
            groups.setdefault((task.instance, task.split, task.secret_sha256, days), []).append(
                board
            )
    return [_table(group) for group in groups.values() if len(group) > 1]


def _table(boards: list[Leaderboard]) -> Table:
    first, leader = boards[0].field.tasks[0], boards[0].standings[0]
    shares = leader.entries[0].shares
    rows: list[dict[str, Cell]] = [
        {
            "setting": board.field.tasks[0].setting,
            "policy": standing.policy,
            "share": standing.share,
            "baseline": f"{leader.policy} on {first.setting}",
            "difference": Estimate(mean=None)
            if standing is leader
            else estimate(*standing.entries[0].shares.less(shares)),
        }
        for board in boards
        for standing in board.standings
    ]
    columns = [
        Column("setting", "Setting"),
        Column("policy", "Policy"),
        Column("share", "Share (%)", ".2f", 100),
        Column("difference", f"vs {leader.policy} on {first.setting} (points)", "+.2f", 100),
    ]
    return Table(f"{first.instance}, settings on the same {first.episodes_text}", columns, rows)
