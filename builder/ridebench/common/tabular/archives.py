"""Telling which files are tables, and unpacking those that are packed, within a limit.

A file within a zip has a path as if the zip were a folder, such as `trips.zip/march.csv`.
"""

import bz2
import functools
import gzip
import hashlib
import re
import shutil
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path, PurePath
from typing import IO

from ridebench.common.errors import InputError, suggest
from ridebench.common.output import file_sha256
from ridebench.common.tabular.delimited import looks_delimited

AGAIN = "Download or save it again."
PARQUET = b"PAR1"
HEAD_SIZE = 4096
ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_STREAMS: dict[bytes, tuple[str, Callable[[Path], BufferedIOBase]]] = {
    rb"\x1f\x8b": ("gzip", gzip.GzipFile),
    rb"BZh\d1AY": ("bzip2", bz2.BZ2File),
}
_TEXT_ENDINGS = (".csv", ".tsv", ".json", ".jsonl", ".ndjson")
ENDINGS = (".parquet", ".parq", ".pq", *_TEXT_ENDINGS, ".xlsx", ".xlsm", ".zip", ".gz", ".bz2")
# Notes have these endings too, so the first lines decide.
_OPEN_ENDINGS = ("", ".txt", ".dat", ".tab", ".psv")
# What operating systems and spreadsheets leave beside a user's files.
_HIDDEN = re.compile(r"\.|~\$|__MACOSX$")

_MB = 1_000_000
# Tables pack to between a third and a thirtieth of their size.
_ANY_MAY_UNPACK_TO, _MOST_GROWTH, _MOST_BYTES = 100 * _MB, 100, 50_000 * _MB
_MOST_WORKBOOK_BYTES = 1000 * _MB
_MOST_MEMBERS = 2000
_BLOCK_BYTES = 1 << 20
_UNPACK = "Unpack it yourself, and give the files inside."

Opener = Callable[[], IO[bytes]]


def head(path: Path) -> bytes:
    """A file's first bytes."""
    with path.open("rb") as file:
        return file.read(HEAD_SIZE)


def is_hidden(name: PurePath) -> bool:
    """Whether a path within a folder or a zip is none of the user's files."""
    return any(map(_HIDDEN.match, name.parts))


def is_table(name: PurePath, opener: Opener) -> bool:
    """Whether a file within a folder or a zip is to be read."""
    # Spark, Hive and Delta Lake start the names of their own records with an underscore.
    if any(part.startswith("_") and "=" not in part for part in name.parent.parts):
        return False
    if name.suffix.lower() in (".gz", ".bz2"):
        return PurePath(name.stem).suffix.lower() in (*ENDINGS, *_OPEN_ENDINGS)
    if name.suffix.lower() not in _OPEN_ENDINGS:
        return name.suffix.lower() in ENDINGS
    with opener() as file:
        start = file.read(HEAD_SIZE)
    return start.startswith(PARQUET) or looks_delimited(start)


def is_zip(path: Path) -> bool:
    """Whether the file is a zip of files, and not a document that is stored as one."""
    if not (path.is_file() and head(path).startswith(ZIP)):
        return False
    with open_zip(path, path) as archive:
        return {"[Content_Types].xml", "mimetype"}.isdisjoint(archive.namelist())


def zip_contents(path: Path) -> tuple[list[Path], list[Path]]:
    """The paths of the tables in a zip, and of its other files."""
    tables, others = list[Path](), list[Path]()
    with open_zip(path, path) as archive:
        for name, member in sorted(_members(archive, path).items()):
            is_read = is_table(name, functools.partial(archive.open, member))
            (tables if is_read else others).append(path / name)
    return tables, others


def enclosing_zip(path: Path) -> Path | None:
    """The zip within which `path` lies, if any."""
    return None if path.exists() else next(filter(is_zip, path.parents), None)


def table_sha256(path: Path) -> str:
    """The SHA-256 of a file, which may be within a zip."""
    if not (outer := enclosing_zip(path)):
        return file_sha256(path)
    with open_zip(outer, outer) as archive, archive.open(_member(archive, outer, path)) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()  # type: ignore[call-overload]


def only_table(path: Path) -> Path:
    """`path`, or if it is a zip, the path of the one table in it."""
    if not is_zip(path):
        return path
    tables, others = zip_contents(path)
    if len(tables) == 1:
        return tables[0]
    names = ", ".join(file.name for file in (tables or others)[:10]) or "nothing"
    if tables:
        raise InputError(
            f"{path} holds {len(tables)} tables ({names}), and one is wanted here. Unpack it, and "
            "give one of them."
        )
    raise InputError(f"{path} holds no table, but {names}. Give a zip of CSV or Parquet files.")


def unpack(path: Path, scratch: Callable[[], Path]) -> Path:
    """The file itself, or a `scratch` file with its content if it is packed or within a zip.

    A workbook stays a zip, whose parts are stored without packing.
    """
    plain, outer = path, enclosing_zip(path)
    limit = _limit(outer or path)
    if outer:
        with open_zip(outer, outer) as archive:
            member, plain = _member(archive, outer, path), scratch()
            with archive.open(member) as source, plain.open("wb") as target:
                shutil.copyfileobj(source, target)
            # Files that are packed twice share the zip's limit.
            limit = limit * member.compress_size // outer.stat().st_size
    for start, (kind, opener) in _STREAMS.items():
        if re.match(start, head(plain)):
            plain = _copy_stream(opener(plain), kind, scratch(), path, limit)
    if head(plain).startswith(ZIP):
        return _store_workbook(plain, scratch(), path, min(limit, _MOST_WORKBOOK_BYTES))
    return plain


def _limit(path: Path) -> int:
    return min(max(_ANY_MAY_UNPACK_TO, _MOST_GROWTH * path.stat().st_size), _MOST_BYTES)


def _too_large(path: Path, limit: int, remedy: str = _UNPACK) -> InputError:
    return InputError(
        f"{path} unpacks to more than {limit / _MB:,.0f} MB, the limit for such a file of its "
        f"size. {remedy}"
    )


def _copy_stream(source: BufferedIOBase, kind: str, plain: Path, path: Path, limit: int) -> Path:
    try:
        with source, plain.open("wb") as target:
            while block := source.read(_BLOCK_BYTES):
                if target.tell() + len(block) > limit:
                    raise _too_large(path, limit)
                target.write(block)
    except (EOFError, zlib.error, OSError) as error:
        if getattr(error, "errno", None):
            raise
        raise InputError(f"{path} is a {kind} file that is cut off or damaged. {AGAIN}") from None
    return plain


def _store_workbook(packed: Path, stored: Path, path: Path, limit: int) -> Path:
    """Copy in blocks: openpyxl would unpack a part at once, whatever size the part declares."""
    with open_zip(packed, path) as archive, zipfile.ZipFile(stored, "w") as copy:
        if "[Content_Types].xml" not in archive.namelist():
            if "mimetype" in archive.namelist():
                raise InputError(f"{path} is an OpenDocument file. Save it as .xlsx or CSV.")
            raise InputError(f"{path} is a zip within a zip. Unpack the outer one, and give that.")
        check_zip(archive, path, limit, "Save the sheet as CSV, and give that file.")
        for name in dict.fromkeys(archive.namelist()):
            with archive.open(name) as source, copy.open(name, "w") as target:
                shutil.copyfileobj(source, target)
    return stored


@contextmanager
def open_zip(file: Path, path: Path) -> Iterator[zipfile.ZipFile]:
    """Open `file`. Damage that shows within the block is an error that names `path`."""
    try:
        with zipfile.ZipFile(file) as archive:
            yield archive
    except (zipfile.BadZipFile, zlib.error, EOFError, UnicodeDecodeError, NotImplementedError):
        raise InputError(
            f"{path} is a zip or a workbook that is cut off or damaged, or larger than it "
            f"declares. {AGAIN}"
        ) from None


def check_zip(archive: zipfile.ZipFile, path: Path, limit: int, remedy: str) -> None:
    """Refuse what cannot be unpacked within `limit`. zipfile stops at a file's declared size."""
    members = archive.infolist()
    if len(members) > _MOST_MEMBERS:
        raise InputError(f"{path} holds more than {_MOST_MEMBERS:,} files, the limit. {remedy}")
    if sum(member.file_size for member in members) > limit:
        raise _too_large(path, limit, remedy)
    if any(member.flag_bits & 1 for member in members):
        raise InputError(f"{path} is locked with a password. {remedy}")
    # zipfile unpacks a block of any other method whole, however large it gets.
    if {member.compress_type for member in members} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
        raise InputError(f"{path} is packed by a method other than Deflate. {remedy}")


def _members(archive: zipfile.ZipFile, path: Path) -> dict[PurePath, zipfile.ZipInfo]:
    """The user's files, by names that stay within the zip."""
    check_zip(archive, path, _limit(path), _UNPACK)
    members: dict[PurePath, zipfile.ZipInfo] = {}
    for member in archive.infolist():
        *folders, last = re.split(r"[/\\]", member.filename)
        name = PurePath(*(part for part in (*folders, last) if part != ".."))
        if last and not is_hidden(name) and members.setdefault(name, member) is not member:
            raise InputError(f"{path} holds two files named {name}. {_UNPACK}")
    return members


def _member(archive: zipfile.ZipFile, outer: Path, path: Path) -> zipfile.ZipInfo:
    members, name = _members(archive, outer), path.relative_to(outer)
    if name not in members:
        hint = suggest(str(name), list(map(str, members))) or "Check the path."
        raise InputError(f"{outer} holds no file {name}. {hint}")
    return members[name]
