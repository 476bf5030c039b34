"""How to tell a file that `ridebench.report` wrote from any other."""

from pathlib import Path
from typing import Final

_PAGE = "<!DOCTYPE html>\n<!-- ridebench report -->"
REPORT_MARKS: Final = {
    ".html": _PAGE,
    ".htm": _PAGE,
    ".pdf": "% ridebench report\nstartxref",
    ".csv": "ridebench_table",
    ".md": "<!-- ridebench report -->",
    ".tex": "% ridebench report",
}
"""By suffix. A mark starts its file, but is near the end of a PDF."""
_PDF_END_BYTES = 64


def is_report(path: Path, suffix: str) -> bool:
    """Whether a file that can be read has the mark of reports with that suffix."""
    if suffix not in REPORT_MARKS:
        return False
    mark = REPORT_MARKS[suffix].encode()
    with path.open("rb") as file:
        if suffix != ".pdf":
            return file.read(len(mark)) == mark
        file.seek(max(0, path.stat().st_size - _PDF_END_BYTES))
        return mark in file.read()
