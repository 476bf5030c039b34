"""Tables for the terminal."""

from collections.abc import Sequence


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
