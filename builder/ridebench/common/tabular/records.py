"""JSON records as rows of text: an array of objects, or one object a line."""

import re
import shutil
from pathlib import Path

import duckdb

from ridebench.common.errors import InputError
from ridebench.common.tabular.formats import open_text
from ridebench.common.tabular.workspace import Workspace

_HEAD_CHARACTERS = 4096
_MOST_KEYS = 1000
_REMEDY = "Download it again, or save it as an array of objects, one for each row."


def is_json(path: Path) -> bool:
    """Whether the file's text starts as JSON records do."""
    with open_text(path) as text:
        return bool(re.match(r'\s*(\[\s*\]|(\[\s*)?\{\s*["}])', text.read(_HEAD_CHARACTERS)))


def scan_records(workspace: Workspace, path: Path, copy: Path) -> tuple[list[str], str]:
    """Every key of the file, and SQL for a FROM clause that has them as `c0`, `c1` and so on."""
    with open_text(path) as text, copy.open("w", encoding="utf-8") as out:
        shutil.copyfileobj(text, out)
    scan = f"""read_json_objects(
        {workspace.bind_files(copy)}, format = 'auto', hive_partitioning = false)"""
    keys = _keys(workspace, path, scan)
    pointers = ["/" + key.replace("~", "~0").replace("/", "~1") for key in keys]
    cells = ", ".join(f"cells[{number + 1}] AS c{number}" for number in range(len(keys)))
    return (
        keys,
        f"""(
        SELECT {cells}, not_a_record FROM (
            SELECT json_extract_string(json, {workspace.bind(pointers)}) AS cells,
                NOT starts_with(json, '{{') AS not_a_record
            FROM {scan}))""",
    )


def _keys(workspace: Workspace, path: Path, scan: str) -> list[str]:
    """A record may leave out its nulls, so only the whole file shows all keys."""
    try:
        found = workspace.rows(
            f"""SELECT key FROM (SELECT DISTINCT json_keys(json) AS keys FROM {scan}),
                unnest(keys) WITH ORDINALITY AS listed(key, place)
            GROUP BY key ORDER BY max(place), key LIMIT {_MOST_KEYS + 1}"""
        )
    except duckdb.InvalidInputException:
        raise InputError(f"{path} is JSON that is cut off or not a table. {_REMEDY}") from None
    if not 0 < len(found) <= _MOST_KEYS:
        raise InputError(f"{path} is JSON that holds no rows. {_REMEDY}")
    return [key for (key,) in found]
