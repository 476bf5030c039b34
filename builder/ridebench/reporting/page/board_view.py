"""What the page shows of a leaderboard."""

from typing import Any

from ridebench.reporting.figures.curves import learning_curve
from ridebench.reporting.figures.dots import dot_plot
from ridebench.reporting.figures.svg import Figure, shorten
from ridebench.reporting.leaderboard_tables import leaderboard_table
from ridebench.reporting.ranking import Leaderboard
from ridebench.scoring.days import EXPLANATIONS
from ridebench.scoring.statistics import Estimate

_LONGEST_FAILURE = 2_000


def board_view(board: Leaderboard) -> dict[str, Any]:
    """The table, its figures, and each policy's first failure."""
    return {
        "title": board.title,
        "tasks": board.field.tasks,
        "table": leaderboard_table(board),
        "no_interval": board.no_interval and EXPLANATIONS[board.no_interval],
        "figures": _figures(board) + _curves(board),
        "failures": [
            (standing, shorten(failures[0], _LONGEST_FAILURE).splitlines())
            for standing in board.standings
            if (failures := [r.failure for e in standing.entries for r in e.rows if r.failure])
        ],
    }


def _curves(board: Leaderboard) -> list[Figure]:
    return [
        Figure(
            f"Learning curve of {shorten(standing.policy, 30)}",
            f"{curve[-1].seconds / 60:,.1f} minutes of training. Its episodes include exploration. "
            "The dot is the checkpoint that was scored.",
            learning_curve(curve),
        )
        for standing in board.standings
        if not board.is_suite and (curve := standing.entries[0].curve)
    ]


def _figures(board: Leaderboard) -> list[Figure]:
    if len(board.standings) < 2:
        return []
    shares = {standing.policy: [standing.share] for standing in board.standings}
    differences = {s.policy: [s.difference or Estimate(mean=0)] for s in board.standings}
    axis = f"Share less that of {shorten(board.baseline, 20)} (percentage points)"
    return [
        Figure(
            "Share",
            "The intervals include the variation between days, which all policies share.",
            dot_plot(shares, "Reward as a share of the value offered (%)", 100),
        ),
        Figure(
            f"Difference to {board.baseline}",
            "Paired by episode, which removes that variation.",
            dot_plot(differences, axis, 100),
        ),
    ]
