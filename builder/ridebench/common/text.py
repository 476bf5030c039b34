"""Turning the bytes of a user's file into text."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from ridebench.common.errors import InputError

# "utf_16" and "utf_32" need a byte-order mark. Windows-1252 has all the letters of Latin-1.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_BLOCK_BYTES = 1 << 16
# Bytes that may go on with a character: UTF-8's later ones, or UTF-16's second half of a pair.
_WITHIN_A_CHARACTER = re.compile(rb"(?s)[\x80-\xbf]|.?[\xdc-\xdf]")
_HARDLY_ANY = 0.01


@contextmanager
def open_text(
    path: Path, if_not_text: str = "not text", shown_as: Path | None = None
) -> Iterator[TextIO]:
    """Open a file of any size as text, with line feeds for line ends and no byte-order mark.

    A file that is not wholly in one accepted encoding is refused. The message says that it is
    `if_not_text`, and names `shown_as` if `path` is only a copy of that.
    """
    name = shown_as or path
    encoding = _encoding(_telling_block(path))
    if encoding is None:
        raise InputError(
            f"{name} is {if_not_text} in UTF-8, UTF-16 or Windows-1252. Check the file, and save "
            "it as UTF-8."
        )
    # One bad byte makes UTF-8 pass for Windows-1252, which would garble every accent.
    if encoding == "cp1252" and any(not b.decode(errors="ignore").isascii() for b in _blocks(path)):
        raise _bad_byte(path, "utf_8", name)
    try:
        with path.open(encoding=encoding) as text:
            yield text
    except UnicodeDecodeError:
        raise _bad_byte(path, encoding, name) from None


def _encoding(sample: bytes) -> str | None:
    from charset_normalizer import from_bytes

    # Its own ranking is made for prose, and misread or refused 161 of 1,440 pieces of tables and
    # recipes. Those are mostly ASCII, so of its readings we take the one with the most.
    readings = from_bytes(
        sample, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False
    )
    best = max(readings, key=lambda reading: _ascii_share(str(reading)), default=None)
    if best is None or _ascii_share(str(best)) < _HARDLY_ANY:
        return None
    return "utf_8_sig" if best.encoding == "utf_8" else best.encoding


def _ascii_share(text: str) -> float:
    """How much of a reading is ASCII; 0 if it is strewn with zeros, as no text is."""
    if not text:
        return 1
    kept = text.rstrip("\0")
    if kept.count("\0") > _HARDLY_ANY * len(kept):
        return 0
    return len(kept.encode("ascii", "ignore")) / len(text)


def _telling_block(path: Path) -> bytes:
    """The first block that is more than ASCII, as an accent may come after a million rows."""
    return next((b for b in _blocks(path) if not b.isascii()), b"") or next(_blocks(path), b"")


def _blocks(path: Path) -> Iterator[bytes]:
    """The file in pieces that end between two characters, whatever the encoding."""
    with path.open("rb") as file:
        while block := file.read(_BLOCK_BYTES):
            while _WITHIN_A_CHARACTER.match(file.peek(2)) and len(block) < 2 * _BLOCK_BYTES:
                block += file.read(4)
            yield block


def _bad_byte(path: Path, encoding: str, name: Path) -> InputError:
    with path.open(encoding=encoding, errors="replace") as text:
        line = next((number for number, line in enumerate(text, 1) if "\ufffd" in line), 1)
    return InputError(
        f"{name} is damaged or mixes encodings: line {line:,} has a byte that does not fit the "
        "rest. Correct that line, or save the whole file as UTF-8."
    )
