"""The tables of an instance's data card."""

from collections.abc import Iterator

from ridebench.common.plurals import counted
from ridebench.instance.manifest import Holdout, Manifest
from ridebench.reporting.tables import Cell, Column, Table


def card_tables(manifest: Manifest) -> list[Table]:
    """Sources, cleaning, and the fit on held-out days, as far as the manifest has them."""
    tables = [_sources(manifest), _cleaning(manifest)]
    if holdout := manifest.fit.holdout:
        tables += _fit(manifest.id, holdout)
    return [table for table in tables if table.rows]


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


def _cleaning(manifest: Manifest) -> Table:
    cleaning = manifest.cleaning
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
    return Table(f"Cleaning of {manifest.id}", columns, rows)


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
    )
    yield Table(
        f"Total variation distances from {days}",
        [
            Column("distribution", "Distribution"),
            Column("model", "To the model", ".3f"),
            Column("noise", "To other real trips", ".3f"),
        ],
        [{"distribution": name} | pair.model_dump() for name, pair in holdout.distances.items()],
    )
