"""Reading an event log, ours or another simulator's, from CSV or Parquet."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ridebench.common.columns import Array, from_arrow, to_records
from ridebench.common.errors import InputError, suggest
from ridebench.common.tabular.parse import Fields, Notation, TypedRows, ValueKind, read_typed
from ridebench.common.tabular.read import FileTable, open_table
from ridebench.common.tabular.workspace import open_workspace
from ridebench.instance.tables import EVENT, EVENT_KINDS, NO_REQUEST
from ridebench.verifier.log import NOT_STATED

_DEFAULT_POLICY = "external"

_NUMBERS = ("episode", "vehicle", "time_s", "decided_s", "node", "request")
_NEEDED = (*_NUMBERS, "kind")
_LARGEST = np.iinfo(np.int32).max
_BATCH_ROWS = 1 << 20


def read_event_file(
    path: Path, episodes: int | None = None, physics_only: bool = False
) -> dict[tuple[str, int], Array]:
    """The `EVENT` array of each policy and episode, with its rows in the file's order.

    Policies are in order of first appearance, and each one's episodes by number. A row that cannot
    be read is an error. With `episodes`, only those with a lower number are kept. With
    `physics_only`, `decided_s` may be missing or blank.
    """
    blanks = {"request": NO_REQUEST} | ({"decided_s": NOT_STATED} if physics_only else {})
    parts: dict[str, dict[int, list[Array]]] = {}
    with (
        open_workspace() as workspace,
        open_table(workspace, path, ("policy", *_NEEDED)) as table,
    ):
        rows = read_typed(table, _fields(table, physics_only), Notation())
        for batch in _checked_batches(rows, blanks):
            for policy, episode, events in _split(batch):
                if episodes is None or episode < episodes:
                    parts.setdefault(policy, {}).setdefault(episode, []).append(events)
    return {
        (policy, episode): np.concatenate(logs.pop(episode))
        for policy, logs in parts.items()
        for episode in sorted(logs)
    }


def own_logs(events: pa.Table) -> dict[tuple[str, int], Array]:
    """The same for an events.parquet that is known to be as ridebench wrote it."""
    columns = {name: events[name] for name in events.column_names}
    columns["kind"] = pc.index_in(events["kind"], pa.array(EVENT_KINDS))
    columns["request"] = events["request"].fill_null(NO_REQUEST)
    logs = _split(pa.table(columns)) if len(events) else ()
    return {(policy, episode): log for policy, episode, log in logs}


def _fields(table: FileTable, physics_only: bool) -> Fields:
    found = {name: column for name in ("policy", *_NEEDED) if (column := table.find(name))}
    needed = [name for name in _NEEDED if name != "decided_s" or not physics_only]
    if missing := [f"'{name}'" for name in needed if name not in found]:
        hint = " Without decided_s, only --physics-only can check it." * ("'decided_s'" in missing)
        raise InputError(
            f"{table.path} has no column {' or '.join(missing)}. {table.describe_columns()} "
            f"Add or rename columns, so that the log has {', '.join(needed)}.{hint}"
        )
    return {
        name: (column, ValueKind.WHOLE if name in _NUMBERS else ValueKind.TEXT)
        for name, column in found.items()
    }


def _checked_batches(rows: TypedRows, blanks: dict[str, int]) -> Iterator[pa.Table]:
    """The rows with `kind` as a code. Where the first invalid one comes, say what is wrong.

    `blanks` has the value that stands for a blank, in each column that may have any.
    """
    has_policy = rows.table.find("policy") is not None
    codes = " ".join(f"WHEN '{kind}' THEN {code}" for code, kind in enumerate(EVENT_KINDS))
    in_range = " AND ".join(f"{n} BETWEEN {blanks.get(n, 0)} AND {_LARGEST}" for n in _NUMBERS)
    given = {name: name if rows.table.find(name) else "NULL" for name in _NUMBERS}
    numbers = [f"coalesce({given[n]}, {blanks.get(n, 'NULL')}) AS {n}" for n in _NUMBERS]
    query = f"""
        SELECT *, coalesce(
            NOT malformed AND policy IS NOT NULL AND kind IS NOT NULL AND {in_range}, false
        )::UTINYINT AS valid
        FROM (
            SELECT {", ".join(numbers)}, malformed,
                {"policy" if has_policy else repr(_DEFAULT_POLICY)} AS policy,
                CASE lower(kind) {codes} END AS kind
            FROM ({rows.sql}))"""
    done = 0
    for batch in rows.table.workspace.batches(query, _BATCH_ROWS):
        valid = from_arrow(batch["valid"], "uint8")
        if not valid.all():
            break
        done += len(batch)
        yield batch
    else:
        return
    # The connection is free for another query only once the stream above is closed.
    index = done + int(valid.argmin())
    raise InputError(f"{rows.table.path}: row {index + 1:,} {_fault(rows, index, blanks)}")


def _fault(rows: TypedRows, index: int, blanks: dict[str, int]) -> str:
    row = rows.row(index)
    if row["malformed"]:
        return f"{row['fault']}. Correct the row; ids are whole numbers, and times whole seconds."
    for name in ("policy", *_NEEDED):
        if row.get(name, "") is None and name not in blanks:
            optional = " and ".join(map(repr, blanks))
            return f"has no value in the column '{name}'. Fill it in: only {optional} may be blank."
    for name in _NUMBERS:
        if not (least := blanks.get(name, 0)) <= (row.get(name) or 0) <= _LARGEST:
            return (
                f"has {row[name]} in the column '{name}'. Give a value from {least} to "
                f"{_LARGEST:,}."
            )
    return f"has the unknown kind '{row['kind'][:60]}'. {suggest(row['kind'], EVENT_KINDS)}"


def _split(batch: pa.Table) -> Iterator[tuple[str, int, Array]]:
    events = to_records(batch, EVENT)
    # Codes are given in order of first appearance.
    policies = batch["policy"].combine_chunks().dictionary_encode()
    codes = from_arrow(pa.chunked_array([policies.indices]), "int64")
    keys = codes << 32 | from_arrow(batch["episode"], "int64")
    order = np.argsort(keys, kind="stable")
    for run in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        code, episode = divmod(int(keys[run[0]]), 1 << 32)
        yield policies.dictionary[code].as_py(), episode, events.take(run)
