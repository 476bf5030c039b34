"""Frames and graphs in place of a build's files. They are written out, and read like any file."""

import json
import logging
import os
import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from ridebench.common.errors import InputError, log
from ridebench.instance.task import plain
from ridebench.sources.config import SECONDS_A_UNIT, Reading

_WANTED = {
    "trips": "a DataFrame, or a list of paths or of DataFrames",
    "zones": "a GeoDataFrame",
    "streets": "a networkx graph",
    "stations": "a DataFrame",
}


@contextmanager
def as_files(reading: Reading, **given: Any) -> Iterator[dict[str, Any]]:
    """Each argument as a path, or a list of them.

    Within the block, errors and warnings name the arguments, not the files. A warning is given
    once, however often its file is read.
    """
    with tempfile.TemporaryDirectory() as scratch:
        names: dict[Path, str] = {}
        said: set[str] = set()

        def as_file(role: str, value: Any, name: str) -> Any:
            if value is None or isinstance(value, str | os.PathLike):
                return value
            if role == "trips" and isinstance(value, Sequence):
                return [as_file(role, one, f"{name}-{n}") for n, one in enumerate(value)]
            path = _write(role, value, Path(scratch, name), reading)
            names[path] = f"the {type(value).__name__} `{name}`"
            return path

        def reworded(message: str) -> str:
            for path, name in names.items():
                spelt = rf"{re.escape(str(path))}|(?<!\S){re.escape(path.name)}"
                message = re.sub(spelt, name, message)
            return message

        def is_news(record: logging.LogRecord) -> bool:
            message = reworded(record.getMessage())
            record.msg, record.args = message, ()
            is_repeat = record.levelno == logging.WARNING and message in said
            said.add(message)
            return not is_repeat

        log.addFilter(is_news)
        try:
            yield {role: as_file(role, value, role) for role, value in given.items()}
        except InputError as error:
            if not names:
                raise
            raise InputError(reworded(str(error))) from None
        finally:
            log.removeFilter(is_news)


def _write(role: str, value: Any, stem: Path, reading: Reading) -> Path:
    import networkx as nx

    if role == "streets" and isinstance(value, nx.Graph):
        graph = value.copy()
        attributes = [graph.graph, *(data for *_, data in graph.nodes.data())]
        for data in [*attributes, *(data for *_, data in graph.edges.data())]:
            # GraphML holds neither lists nor shapes, and OSMnx's own files have only text.
            texts = {key: str(plain(item)) for key, item in data.items() if item is not None}
            data.clear()
            data.update(texts)
        nx.write_graphml(graph, path := stem.with_suffix(".graphml"))
    elif role == "zones" and isinstance(value, gpd.GeoDataFrame):
        shapes = value.geometry
        table = _plain(value.drop(columns=shapes.name), reading)
        zones = gpd.GeoDataFrame(table, geometry=shapes.array, crs=shapes.crs)
        zones.to_parquet(path := stem.with_suffix(".parquet"), index=False)
    elif role in ("trips", "stations") and isinstance(value, pd.DataFrame):
        _plain(value, reading).to_parquet(path := stem.with_suffix(".parquet"), index=False)
    else:
        raise InputError(f"{role} is a {type(value).__name__}. Give a path, or {_WANTED[role]}.")
    return path


def _plain(frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """With a named index among the columns, and each column of one type that Parquet has."""
    levels = [name for name in frame.index.names if name is not None and name not in frame]
    table = pd.DataFrame(frame).reset_index(levels).reset_index(drop=True)
    table.columns = table.columns.map(str)
    if table.columns.has_duplicates:
        twice = table.columns[table.columns.duplicated()][0]
        raise InputError(f"A DataFrame has two columns '{twice}'. Rename or drop one.")
    return pd.DataFrame({name: _plain_column(column, reading) for name, column in table.items()})


def _plain_column(column: pd.Series, reading: Reading) -> pd.Series:
    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    if isinstance(column.dtype, gpd.array.GeometryDtype):
        shapes = gpd.GeoSeries(column)
        return (shapes.to_crs(4326) if shapes.crs else shapes).to_wkt(rounding_precision=-1)
    if column.dtype.kind == "M" and column.dt.tz is not None:
        return _on_the_citys_clock(column, reading.timezone)
    if column.dtype.kind == "m":
        if reading.duration_unit == "h:m:s":
            return (pd.Timestamp(0) + column).dt.strftime("%H:%M:%S")
        return column.dt.total_seconds() / SECONDS_A_UNIT[reading.duration_unit or "seconds"]
    if column.dtype.kind == "O":
        return column.astype(object).map(_text, na_action="ignore").astype("string")
    return column


def _on_the_citys_clock(times: pd.Series, timezone: str | None) -> pd.Series:
    """Times in UTC, under whatever name, keep that label, which the reader then checks."""
    utc = times.dt.tz_convert("UTC")
    if times.dt.tz_localize(None).equals(utc.dt.tz_localize(None)):
        return utc
    return times.dt.tz_convert(timezone or times.dt.tz).dt.tz_localize(None)


def _text(cell: Any) -> str:
    """Points and routes are spelt as a file has them: as JSON, or as WKB in hexadecimal."""
    if isinstance(cell, bytes):
        return cell.hex()
    if isinstance(cell, list | tuple | np.ndarray | dict):
        return json.dumps(plain(cell), default=str)
    return str(cell)
