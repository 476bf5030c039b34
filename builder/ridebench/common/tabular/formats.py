"""Telling what a file holds from its first bytes, whatever its name says."""

import codecs
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from ridebench.common.errors import InputError

_PARQUET = b"PAR1"
_GZIP = b"\x1f\x8b"
_HEAD_BYTES = 4096
_CONTROLS = re.compile(rb"[\x00-\x08\x0e-\x19]")
_MOST_CONTROLS = 0.02
_AGAIN = "Download or save it again."
_UNPACK = "Unpack it, and give the CSV or Parquet file inside."
_WORKBOOK = "is a spreadsheet workbook. Save the sheet as CSV, and give that file."

# Patterns of the first bytes, and what is wrong with a file that starts so.
_REFUSALS = {
    rb"(?s)PK\x03\x04.*(\[Content_Types\]|xl/|docProps/|_rels/|opendocument)": _WORKBOOK,
    rb"\xd0\xcf\x11\xe0": _WORKBOOK,
    rb"PK\x03\x04": f"is a zip archive. {_UNPACK}",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf": f"is compressed, not with gzip. {_UNPACK}",
    rb"(?s)\x1f\x8b|PAR1|.{257}ustar": f"is an archive that holds no plain CSV. {_UNPACK}",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|error)": (
        "holds XML or HTML, not a table: probably a server's error page, saved in place of the "
        "data. Check the address and download it again."
    ),
    rb'(?s).{0,200}"type"\s*:\s*"FeatureCollection"': (
        "holds GeoJSON, not a table. If these are zones, give the file with --zones."
    ),
    rb"version https://git-lfs": "is a Git LFS pointer. Fetch the data with `git lfs pull`.",
    rb"(\xef\xbb\xbf)?\s*\Z": f"is empty. {_AGAIN}",
}

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


# Deciding byte by byte also serves a file whose first accent comes after a million rows.
codecs.register_error("ridebench.cp1252", _as_cp1252)


def is_parquet(path: Path) -> bool:
    """Whether the file is Parquet. One that is cut off is refused."""
    with path.open("rb") as file:
        if file.read(len(_PARQUET)) != _PARQUET:
            return False
        file.seek(-len(_PARQUET), os.SEEK_END)
        if file.read() != _PARQUET:
            raise InputError(f"{path} is a Parquet file that is cut off. {_AGAIN}")
    return True


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """Open plain or gzipped text in any usual encoding, with every line ending in a line feed."""
    with path.open("rb") as file:
        zipped = file.read(len(_GZIP)) == _GZIP
    try:
        with gzip.GzipFile(path) if zipped else path.open("rb") as stream:
            encoding = _encoding(path, stream.read(_HEAD_BYTES))
            stream.seek(0)
            with io.TextIOWrapper(stream, encoding, errors="ridebench.cp1252") as text:
                yield text
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path} is a gzip file that is cut off or damaged. {_AGAIN}") from None


def _encoding(path: Path, head: bytes) -> str:
    for pattern, refusal in _REFUSALS.items():
        if re.match(pattern, head):
            raise InputError(f"{path} {refusal}")
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    if len(_CONTROLS.findall(head.rstrip(b"\0"))) < _MOST_CONTROLS * len(head):
        return "utf-8-sig"
    # UTF-16 without a mark: Latin letters leave every other byte zero.
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.9 * len(high_bytes):
            return encoding
    raise InputError(f"{path} is neither Parquet nor CSV or JSON text. Save it as one of them.")
