"""The tables of a report: leaderboards, paired settings, and data cards."""

from collections.abc import Iterator
from typing import Any

from ridebench.common.errors import counted
from ridebench.instance.instance import Instance
from ridebench.instance.manifest import CleaningReport, Holdout, HourFit, Manifest
from ridebench.reporting.labels import LONGEST_NAME, SHARE_NOTE
from ridebench.reporting.leaderboard import Leaderboard, Standing
from ridebench.reporting.table_formats import Cell, Column, Table
from ridebench.scoring.mean_measures import (
    SHOWN,
    SHOWN_USAGE,
    TIMES_NOTE,
    MeanMeasures,
    measures_by_policy,
    unloaded_measures,
)
from ridebench.scoring.statistics import Estimate, estimate

_SECOND_FIT = (
    "To test the models, a second fit left out the held-out days and then predicted their trips."
)
_PAIRED_NOTE = "Differences are in percentage points, and paired by episode."
_MOST_TIES = 3
_BLANKS: dict[type, Cell] = {Estimate: Estimate(mean=None), str: ""}
_SHARE = Column("share", "Share (%)", ".2f", 100)
_MEASURES = [
    Column("reward", "Reward", ",.0f"),
    Column("daily_reward", "Reward a day", ",.0f"),
    Column("served", "Served", ",.0f"),
]
_MEANS = [Column(one.key, one.heading, one.style, one.unit) for one in (*SHOWN, *SHOWN_USAGE)]
_MISHAPS = [
    Column("cancelled", "Cancelled", ",.1f"),
    Column("late_pickups", "Late pickups", ",.1f"),
]
_CAVEATS = [
    Column("failed", "Failed", ",d"),
    Column("simulator", "Simulator"),
]
_SHOWN_IF_ANY = [
    *_MISHAPS,
    Column("to_bound", "To bound (points)", ".2f", 100),
    Column("cause", "Cause"),
    Column("confinement", "Confinement"),
    Column("tied_with", "Tied with"),
    Column("transfer", "Trained on"),
]


def leaderboard_table(board: Leaderboard) -> Table:
    """A row for each policy."""
    rows = _rows(board)
    columns = [] if board.no_interval else [Column("rank", "Rank", "d")]
    columns += [Column("policy", "Policy"), _SHARE]
    short, keys, notes = board.short_names(), len(columns) - 1, [SHARE_NOTE]
    if board.is_suite:
        notes.append("It is averaged over the tasks, as are the measures beside it.")
    if len(board.standings) > 1:
        columns.append(Column("difference", f"vs {short[board.baseline]} (points)", "+.2f", 100))
        notes += [_PAIRED_NOTE, lead_text(board)]
    columns += [column for column in _CAVEATS if any(row[column.key] for row in rows)]
    columns += [c for c in _MEANS if any(row[c.key] is not None for row in rows)]
    notes.append(TIMES_NOTE)
    if not board.is_suite:
        has_days = any(row["daily_reward"] != row["reward"] for row in rows)
        hidden = "reward" if has_days else "daily_reward"
        columns += [column for column in _MEASURES if column.key != hidden]
    columns += [column for column in _SHOWN_IF_ANY if any(row.get(column.key) for row in rows)]
    ties = {s.policy: _some([short[name] for name in s.tied_with]) for s in board.standings}
    shown = [row | {"tied_with": ties.get(str(row["policy"]))} for row in rows]
    return Table(_title(board), columns, shown, rows, " ".join(notes), keys)


def _some(names: list[str]) -> str:
    if len(names) <= _MOST_TIES + 1:
        return ", ".join(names)
    return f"{', '.join(names[:_MOST_TIES])} and {len(names) - _MOST_TIES} more"


def lead_text(board: Leaderboard) -> str:
    """A sentence on the winner's lead over the next policy, if there is one."""
    if len(board.standings) < 2:
        return ""
    (first, second), short = board.standings[:2], board.short_names(LONGEST_NAME)
    lead = f"{short[first.policy]} leads {short[second.policy]} by {_SHARE.text(first.lead)} points"
    if board.no_interval:
        return f"{lead}, which may be chance."
    if second.policy not in first.tied_with:
        return f"{lead}, which is significant."
    seems_so = first.lead is not None and (first.lead.low or 0) > 0
    return f"{lead}, which is not significant{' once all pairs are allowed for' * seems_so}."


def leaderboard_data(board: Leaderboard) -> dict[str, Any]:
    """What --json says of a leaderboard."""
    ties = {} if board.no_interval else {s.policy: s.tied_with for s in board.standings}
    policies = [
        {key: _plain(cell) for key, cell in row.items()}
        | {"tied_with": ties.get(str(row["policy"]), [])}
        for row in _rows(board)
    ]
    tasks = [conditions.as_data() for conditions in board.field.tasks]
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
    return f"{title} (unranked, no intervals: {board.no_interval})" if board.no_interval else title


def _rows(board: Leaderboard) -> list[dict[str, Cell]]:
    """The standings, and then the entries that could not be loaded, which have no figures."""
    measures = _measures(board)
    rows = [_row(standing, board, measures[standing.policy]) for standing in board.standings]
    blank = {key: _BLANKS.get(type(cell)) for key, cell in rows[0].items()}
    blank |= dict(unloaded_measures(sum(task.episodes for task in board.field.tasks)))
    return rows + [blank | {"policy": name} for name in board.field.unloaded]


def _measures(board: Leaderboard) -> dict[str, MeanMeasures]:
    """By the policies' labels on this leaderboard, which tell namesakes apart."""
    policies = board.field.policies
    tasks = [dict(zip(policies, own, strict=True)) for own in zip(*policies.values(), strict=True)]
    return measures_by_policy(
        [[row._replace(policy=k) for k, one in task.items() for row in one.rows] for task in tasks],
        [
            {k: one.training_cpu_s for k, one in task.items() if one.training_cpu_s is not None}
            for task in tasks
        ],
    )


def _row(standing: Standing, board: Leaderboard, measures: MeanMeasures) -> dict[str, Cell]:
    transfers = dict.fromkeys(entry.transfer for entry in standing.entries if entry.transfer)
    row: dict[str, Cell] = {
        "rank": None if board.no_interval else standing.rank,
        "policy": standing.policy,
        "share": standing.share,
        "baseline": board.baseline,
        "difference": standing.difference or Estimate(mean=None),
        "lead": standing.lead or Estimate(mean=None),
    }
    if not board.is_suite:
        (entry,) = standing.entries
        keys = [column.key for column in (*_MEASURES, *_MISHAPS)]
        row |= {key: estimate(entry.values(key)).mean for key in keys}
        row["to_bound"] = None if entry.bound is None else entry.bound - (standing.share.mean or 0)
    first = standing.entries[0]
    row |= dict(measures)
    return row | {
        "cause": measures.cause or "",
        "simulator": "external" + ", physics only" * first.physics_only if first.external else "",
        "confinement": str(first.confinement or ""),
        "tied_with": "" if board.no_interval else ", ".join(standing.tied_with),
        "transfer": "; ".join(transfers),
    }


def _plain(cell: Cell) -> object:
    return cell.model_dump() if isinstance(cell, Estimate) else cell


def paired_tables(boards: list[tuple[Leaderboard, Instance | None]]) -> list[Table]:
    """A table for each group of settings that met the same days, with differences to the first."""
    groups: dict[object, list[Leaderboard]] = {}
    for board, instance in boards:
        if not board.is_suite:
            groups.setdefault(board.field.tasks[0].days(instance), []).append(board)
    return [_paired_table(group) for group in groups.values() if len(group) > 1]


def _paired_table(boards: list[Leaderboard]) -> Table:
    first, leader = boards[0].field.tasks[0], boards[0].standings[0]
    before = {standing.entries[0].name: standing for standing in boards[0].standings}
    if len(before) < len(boards[0].standings):
        before = {}  # With namesakes, a name does not say which policy it is.
    rows: list[dict[str, Cell]] = [
        {
            "setting": board.field.tasks[0].setting,
            "policy": standing.policy,
            "share": standing.share,
            "baseline": f"{leader.policy} on {first.setting}",
            "difference": _less(standing, leader),
            "change": _less(standing, before.get(standing.entries[0].name)),
            "offered": estimate(standing.entries[0].values("offered")).mean,
        }
        for board in boards
        for standing in board.standings
    ]
    columns = [
        Column("setting", "Setting"),
        Column("policy", "Policy"),
        _SHARE,
        Column(
            "difference",
            f"vs {boards[0].short_names()[leader.policy]} on {first.setting} (points)",
            "+.2f",
            100,
        ),
    ]
    if any(row["change"] not in (row["difference"], Estimate(mean=None)) for row in rows):
        columns.append(Column("change", f"vs itself on {first.setting} (points)", "+.2f", 100))
    # As after a surge, where the same reward is a lower share.
    if len({row["offered"] for row in rows}) > 1:
        columns.append(Column("offered", "Offered ($)", ",.0f"))
    title = f"{first.instance}, settings on the same {first.episodes_text}"
    note = f"Each share is of the value that its own task offers. {_PAIRED_NOTE}"
    return Table(title, columns, rows, note=note, keys=2)


def _less(one: Standing, other: Standing | None) -> Estimate:
    if other is None or other is one:
        return Estimate(mean=None)
    return estimate(*one.entries[0].shares.less(other.entries[0].shares))


def card_tables(manifest: Manifest) -> list[Table]:
    """Sources, cleaning, and the fit on held-out days, as far as the manifest has them."""
    tables = [_sources(manifest)]
    if manifest.cleaning:
        tables.append(_cleaning(manifest.id, manifest.cleaning))
    if manifest.fit and manifest.fit.holdout:
        tables += _fit(manifest.id, manifest.fit.holdout)
    if manifest.fit:
        tables.append(_by_hour(manifest.id, manifest.fit.hours))
    return [table for table in tables if table.rows]


def _by_hour(instance: str, hours: list[HourFit]) -> Table:
    columns = [Column("hour", "Hour", "d")]
    for key, style in (("trips", ",.0f"), ("fare", ".2f"), ("minutes", ".1f")):
        columns += [Column(f"{of}_{key}", f"{of.title()} {key}", style) for of in ("real", "model")]
    return Table(f"A mean day of {instance}, by hour", columns, [one.model_dump() for one in hours])


def _sources(manifest: Manifest) -> Table:
    columns = [
        Column("file", "File"),
        Column("role", "Role"),
        Column("layout", "Layout"),
        Column("rows", "Rows", ",d"),
        Column("sha256_start", "SHA-256 begins"),
    ]
    rows: list[dict[str, Cell]] = [
        {"file": source.name}
        | source.model_dump(include={"role", "layout", "rows"})
        | {"sha256_start": source.sha256[:12]}
        for source in manifest.sources
    ]
    return Table(f"Sources of {manifest.id}", columns, rows)


def _cleaning(instance: str, cleaning: CleaningReport) -> Table:
    outcomes = {
        "kept": {"": cleaning.kept},
        "dropped": cleaning.dropped,
        "kept after repair": cleaning.repaired,
    }
    columns = [
        Column("outcome", "Outcome"),
        Column("reason", "Reason"),
        Column("rows", "Rows", ",d"),
        Column("share_of_rows", "Share (%)", ".2f", 100),
    ]
    rows: list[dict[str, Cell]] = [
        {"outcome": outcome, "reason": reason, "rows": n, "share_of_rows": n / cleaning.rows}
        for outcome, counts in outcomes.items()
        for reason, n in counts.items()
        if n and cleaning.rows
    ]
    return Table(f"Cleaning of {instance}", columns, rows, keys=2)


def _fit(instance: str, holdout: Holdout) -> Iterator[Table]:
    days = f"{counted(holdout.days, 'held-out day')} of {instance}"
    errors = {"travel time": holdout.travel_time, "fare": holdout.fare}
    yield Table(
        f"Errors on {days}",
        [
            Column("prediction", "Prediction"),
            Column("trips", "Trips", ",d"),
            Column("median_abs_error", "Median error (%)", ".1f", 100),
            Column("bias", "Bias (%)", "+.1f", 100),
        ],
        [{"prediction": name} | error.model_dump() for name, error in errors.items() if error],
        note=f"{_SECOND_FIT} The bias is the median error with its sign.",
    )
    yield Table(
        f"Total variation distances from {days}",
        [
            Column("distribution", "Distribution"),
            Column("model", "To the model", ".3f"),
            Column("noise", "To other real trips", ".3f"),
        ],
        [{"distribution": name} | pair.model_dump() for name, pair in holdout.distances.items()],
        note=f"{_SECOND_FIT} A distance runs from 0 to 1. A perfect model would be as far from the "
        "held-out trips as other real trips are.",
    )
