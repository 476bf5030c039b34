"""Tables, apart from the form in which they are written."""

from typing import NamedTuple

from ridebench.scoring.statistics import Estimate

Cell = str | float | Estimate | None


class Column(NamedTuple):
    """A column of text, or of numbers if it has a `style`."""

    key: str
    """Its name in CSV, where numbers are neither rounded nor multiplied by `unit`."""
    heading: str
    style: str | None = None
    unit: float = 1

    def text(self, cell: Cell) -> str:
        """The cell for a reader. An estimate is its mean ± half its interval."""
        if isinstance(cell, Estimate):
            if cell.low is None or cell.high is None:
                return self.text(cell.mean)
            return f"{self.text(cell.mean)} ± {self.text((cell.high - cell.low) / 2).lstrip('+')}"
        if cell is None or isinstance(cell, str):
            return cell or ""
        return format(cell * self.unit, self.style or "")


class Table(NamedTuple):
    """Rows of cells by their columns' keys."""

    title: str
    columns: list[Column]
    rows: list[dict[str, Cell]]

    def texts(self) -> list[list[str]]:
        """The cells for a reader."""
        return [[column.text(row.get(column.key)) for column in self.columns] for row in self.rows]
