"""Reading the columns of a user's DataFrame, with errors that name the row."""

import difflib
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ridebench.common.columns import Array
from ridebench.common.errors import InputError

# An optional column under another name would be ignored, and its default taken. So a name is
# refused if it is this alike, or has one of these words.
_ALIKE = 0.75
_WORDS = {
    "start_s": {"start", "begin", "hour"},
    "end_s": {"end", "until"},
    "fare": {"fare", "price", "revenue"},
    "passengers": {"passenger", "passengers", "party", "riders"},
    "episode": {"episode", "day", "date"},
    "plugs": {"plugs", "chargers"},
}
_EXACT_FLOATS = 2**53


class Frame:
    """A table that has the `required` columns, in any letter case. `others` has the rest."""

    def __init__(
        self,
        name: str,
        given: Any,
        required: Sequence[str],
        optional: Sequence[str] = (),
        row_names: Sequence[str] | None = None,
    ) -> None:
        self.name = name
        frame = _as_frame(name, given, required)
        self._index, self._row_names = frame.index, row_names
        # Columns come last, and so win over a level of the index that has their name.
        levels = {str(n): frame.index.get_level_values(n) for n in frame.index.names if n}
        self._columns = {_fold(n): pd.Series(level) for n, level in levels.items()}
        names = [_fold(column) for column in frame.columns]
        self._columns |= {column: frame.iloc[:, place] for place, column in enumerate(names)}
        self._check_columns(names, required, optional)
        known = (*required, *optional)
        self.others = {str(name): one for name, one in frame.items() if _fold(name) not in known}

    def __len__(self) -> int:
        return len(self._index)

    def __contains__(self, column: str) -> bool:
        return column in self._columns

    def row(self, row: int) -> str:
        """What the user calls the row at that position."""
        if self._row_names:
            return self._row_names[row]
        if self._index.is_unique:
            return f"row {plain_label(self._index[row])!r}"
        return f"row {row} (by position)"

    def refuse(self, is_bad: Array, why: Callable[[int], str]) -> None:
        """Name the first bad row, if any. `why` gives the cause and remedy for its position."""
        rows = np.flatnonzero(is_bad)
        if len(rows):
            more = f" ({len(rows):,} rows have this fault.)" if len(rows) > 1 else ""
            raise InputError(f"{self.name}, {self.row(rows[0])}: {why(int(rows[0]))}{more}")

    def refuse_repeats(self, keys: Sequence[Any], why: Callable[[int, str], str]) -> None:
        """Refuse a row with an earlier one's keys. `why` also gets that row's name."""
        group = pd.DataFrame(dict(enumerate(keys))).groupby(list(range(len(keys)))).ngroup()
        first = np.unique(group, return_index=True)[1][group]
        self.refuse(first != np.arange(len(self)), lambda row: why(row, self.row(first[row])))

    def numbers(
        self,
        column: str,
        least: float,
        most: float,
        *,
        default: float | None = None,
        whole: bool = False,
    ) -> Array:
        """A column as floats within limits, or the `default` in every row if it is absent."""
        if default is not None and column not in self:
            return np.full(len(self), float(default))
        given = self._columns[column]
        if given.dtype.kind == "m" and column.endswith(("_s", "seconds")):
            given = given.dt.total_seconds()
        if given.dtype.kind not in "iuf":
            # By way of text, or dates and truth values would pass for numbers.
            given = given.astype(object).map(str)
        values = pd.to_numeric(given, errors="coerce").to_numpy(float, na_value=np.nan)
        is_good = (least <= values) & (values <= most) & (not whole or values == np.floor(values))
        wanted = f"Give a {'whole ' * whole}number from {least:,} to {most:,}, or remove the row."
        self.refuse(~is_good, lambda row: f"{column} is {self._shown(column, row)}. {wanted}")
        return values

    def labels(self, column: str) -> list[Any]:
        """A column of ids, none of them blank, in Python's own types."""
        given = self._columns[column]
        labels = [plain_label(label) for label in given.tolist()]
        is_blank = given.isna().to_numpy() | np.array([not str(one).strip() for one in labels])
        self.refuse(is_blank, lambda _: f"{column} is blank. Fill it in, or remove the row.")
        return labels

    def texts(self, column: str, defaults: Sequence[str]) -> Array:
        """A column as text, with the defaults where it is blank or absent."""
        given = self._columns.get(column, pd.Series([None] * len(self)))
        return np.where(given.isna(), np.array(defaults, object), given.astype(object).map(str))

    def _shown(self, column: str, row: int) -> str:
        values = self._columns[column]
        return "blank (NaN)" if values.isna().iloc[row] else repr(plain_label(values.iloc[row]))

    def _check_columns(
        self, names: list[str], required: Sequence[str], optional: Sequence[str]
    ) -> None:
        others = [name for name in self._columns if name not in (*required, *optional)]
        for column in (*required, *optional):
            if names.count(column) > 1:
                raise InputError(
                    f"{self.name} has two columns '{column}', as letter case does not count. "
                    "Keep one."
                )
            if column in self:
                continue
            alike = difflib.get_close_matches(column, others, 1, _ALIKE)
            words = _WORDS.get(column, set())
            alike += [name for name in others if words & set(re.split(r"[\W_]", name))]
            if column in required:
                raise InputError(
                    f"{self.name} has no column '{column}', only {', '.join(self._columns)}. "
                    + (f"Rename '{alike[0]}'" if alike else "Add it")
                    + f": the columns {', '.join(required)} are needed."
                )
            if alike:
                raise InputError(
                    f"{self.name} has a column '{alike[0]}', which would be ignored. Rename it "
                    f"to '{column}' if that is meant, or else drop it."
                )


def own_values(column: pd.Series) -> Array:
    """A column of the user's own: as floats if they hold it exactly, or else as text."""
    is_numeric = column.infer_objects().dtype.kind in "biuf" or column.isna().all()
    if is_numeric and not (column.astype(float).abs() >= _EXACT_FLOATS).any():
        return column.to_numpy(float, na_value=np.nan)
    return np.where(column.isna(), "", column.astype(object).map(str)).astype(object)


def plain_label(label: Any) -> Any:
    """An id in Python's own types. A whole float is an integer, as pandas turns one into it."""
    if isinstance(label, np.number | np.str_ | np.bool_):
        label = label.item()
    if isinstance(label, tuple | list):
        return tuple(map(plain_label, label))
    is_whole = isinstance(label, float) and label.is_integer() and abs(label) < _EXACT_FLOATS
    return int(label) if is_whole else label


def _as_frame(name: str, given: Any, required: Sequence[str]) -> pd.DataFrame:
    wanted = f"Give a DataFrame with the columns {', '.join(required)}."
    try:
        frame = pd.DataFrame(given)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not a table (pandas says: {error}). {wanted}") from None
    if not len(frame):
        raise InputError(f"{name} has no rows. {wanted}")
    return frame


def _fold(column: object) -> str:
    return str(column).strip().casefold()
