"""Tables and summaries, for the terminal and for a notebook."""

import html
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple


def text_table(rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """Align cells in columns: the first `left` to the left, the others to the right."""
    from tabulate import tabulate  # Here, so that `ridebench --help` does not wait for it.

    return tabulate(
        rows,
        tablefmt="plain",
        colglobalalign="right",
        colalign=["left"] * left,
        disable_numparse=True,
        preserve_whitespace=True,
    )


class Overview(NamedTuple):
    """What is shown of an object."""

    title: str
    rows: Sequence[Sequence[str]]
    note: str = ""
    left: int = 1
    """How many columns are aligned to the left."""

    def __str__(self) -> str:
        return "\n".join(filter(None, [self.title, text_table(self.rows, self.left), self.note]))

    def html(self) -> str:
        """The same for a notebook."""
        from tabulate import tabulate

        aligned = ["left"] * self.left
        table = tabulate(
            self.rows,
            tablefmt="html",
            colglobalalign="right",
            colalign=aligned,
            disable_numparse=True,
        )
        title, note = html.escape(self.title), html.escape(self.note)
        return f"<p><strong>{title}</strong></p>\n{table}\n<p>{note}</p>"


class Shown(ABC):
    """Shows an overview when it is printed, and in a notebook."""

    def __repr__(self) -> str:
        return str(self._overview())

    def _repr_html_(self) -> str:
        return self._overview().html()

    @abstractmethod
    def _overview(self) -> Overview: ...
