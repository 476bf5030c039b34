"""Reading small tables of stations and weights, as people save them."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ridebench.common.columns import Columns
from ridebench.common.errors import InputError, require_file
from ridebench.common.tabular.notation import Notation
from ridebench.common.tabular.table import open_table
from ridebench.common.tabular.typed import Kind, read_typed
from ridebench.common.tabular.workspace import open_workspace

Roles = Mapping[str, tuple[Kind, tuple[str, ...]]]

PLACE: Roles = {
    "lon": (Kind.NUMBER, ("lon", "longitude", "lng")),
    "lat": (Kind.NUMBER, ("lat", "latitude")),
}


def read_points(path: Path, what: str, roles: Roles) -> Columns:
    """The columns that the file has for `roles`. Blank numbers are NaN, and blank text is ""."""
    require_file(path, what)
    expected = [name for _, names in roles.values() for name in names]
    with open_workspace() as workspace, open_table(workspace, path, expected) as table:
        fields = {
            role: (column, kind)
            for role, (kind, names) in roles.items()
            if (column := table.find(*names))
        }
        if not fields:
            raise InputError(f"{path} is not a {what}. {table.describe_columns()}")
        typed = read_typed(table, fields, Notation())
        if fault := typed.first_fault():
            raise InputError(f"{path}: {fault}. Correct or remove that row.")
        rows = workspace.rows(f"SELECT {', '.join(fields)} FROM ({typed.sql})")
    if not rows:
        raise InputError(f"{path} has no rows below its header. Give another {what}.")
    return {
        role: np.array([text or "" for text in values], object)
        if kind is Kind.TEXT
        else np.array(values, float)
        for (role, (_, kind)), values in zip(fields.items(), zip(*rows, strict=True), strict=True)
    }
