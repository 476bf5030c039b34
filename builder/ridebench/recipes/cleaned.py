"""Writing out every row of the trip files, with its nodes and what cleaning made of it."""

from collections.abc import Sequence
from pathlib import Path

import pyarrow.parquet as pq

from ridebench.common.errors import InputError
from ridebench.common.output import replacing
from ridebench.instance.travel import DAY_S
from ridebench.recipes.inputs import PathLike
from ridebench.sources.clean import CleanTrips
from ridebench.sources.filters import DropReason, Repair

_ROWS_AT_ONCE = 500_000
_ENDS = ("origin", "destination")
_MARK = {b"ridebench": b"cleaned trips"}


def check_cleaned(path: PathLike, out: Path, overwrite: bool) -> Path:
    """Refuse a place for the file at which something would be lost."""
    file = Path(path).expanduser()
    if file.suffix.lower() != ".parquet":
        raise InputError(f"The cleaned trips are written as Parquet. End {file} with .parquet.")
    if file.resolve().is_relative_to(out.resolve()):
        raise InputError(f"{file} is in the instance's folder, which holds no trips. Move it out.")
    if file.exists() and not _is_ours(file):
        raise InputError(f"{file} exists, and holds no cleaned trips. Give another name.")
    if file.exists() and not overwrite:
        raise InputError(f"{file} exists. Give another name, or --overwrite to replace it.")
    return file


def write_cleaned(
    trips: CleanTrips, file: Path, nodes: int, kept: Sequence[str], day_start_s: int
) -> None:
    """`kept` are the names of the user's own columns."""
    reasons = ", ".join(f"'{reason.name.lower()}'" for reason in DropReason)
    repairs = ", ".join(
        f"CASE WHEN repairs & {repair.value} > 0 THEN '{name.lower()}' END"
        for name, repair in Repair.__members__.items()
    )
    day = f"day::BIGINT + (second < {day_start_s:d})::INTEGER"
    # An end that is known only by its zone has no node, if its trip was dropped before it got one.
    ends = ", ".join(f"if({end} < {nodes:d}, {end}, NULL) AS {end}" for end in _ENDS)
    own = "".join(f", own_{number}" for number in range(len(kept)))
    rows = trips.connection.sql(
        f"""SELECT make_timestamp((({day}) * {DAY_S} + second) * 1000000) AS pickup_time,
            {ends}, passengers, seconds, meters, cents / 100 AS fare,
            [{reasons}][reason] AS outcome, concat_ws(' ', {repairs}) AS repairs {own}
        FROM ({trips.every_row()}) ORDER BY ALL"""
    )
    names = [*rows.columns[: len(rows.columns) - len(kept)], *kept]
    with rows.to_arrow_reader(_ROWS_AT_ONCE) as batches, replacing(file) as scratch:
        schema = batches.schema.empty_table().rename_columns(names).schema.with_metadata(_MARK)
        with pq.ParquetWriter(scratch, schema, compression="zstd") as writer:
            for batch in batches:
                writer.write_batch(batch.rename_columns(names))


def _is_ours(file: Path) -> bool:
    try:
        return _MARK.items() <= (pq.read_schema(file).metadata or {}).items()
    except (OSError, ValueError):
        return False
