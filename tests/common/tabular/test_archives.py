"""Zip and gzip files, and their limits."""

import gzip
import io
import struct
import zipfile

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ridebench.common.errors import InputError
from ridebench.common.tabular import archives
from ridebench.common.tabular.parse import ValueKind

KINDS = {"name": ValueKind.TEXT, "price": ValueKind.NUMBER}
TEXT = b"name,price,at\ntea,1.25,08:15\n"
ROWS = [("tea", 1.25)]
LARGE = TEXT * 100_000


def zipped(files, method=zipfile.ZIP_DEFLATED):
    sink = io.BytesIO()
    with zipfile.ZipFile(sink, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return sink.getvalue()


def _parquet():
    sink = io.BytesIO()
    pq.write_table(pa.table({"name": ["tea"], "price": [1.25]}), sink)
    return sink.getvalue()


def _with_field(content, offset, form, value):
    """Change a field of the last file's entry in a zip's directory."""
    changed = bytearray(content)
    struct.pack_into(form, changed, content.rindex(b"PK\x01\x02") + offset, value)
    return bytes(changed)


ZIPS = {
    "csv": {"a.csv": TEXT},
    "parquet": {"a.parquet": _parquet()},
    "gzip": {"a.csv.gz": gzip.compress(TEXT)},
    "text beside notes": {"data/": b"", "data/a.txt": TEXT, "README.txt": b"Prices, in May."},
    "from a Mac": {"a.csv": TEXT, "__MACOSX/._a.csv": b"\0\5", ".DS_Store": b"\0"},
    "a name that leaves the zip": {"/../../a.csv": TEXT},
    "a partition": {"name=tea/a.csv": b"price,n\n1.25,1\n"},
}


@pytest.mark.parametrize("form", ZIPS)
def test_a_zip_gives_the_table_in_it(read, form):
    assert read(zipped(ZIPS[form]), KINDS, name="table.zip") == ROWS


BOOK = {"[Content_Types].xml": b"<Types/>", "xl/sharedStrings.xml": LARGE}
REFUSALS = {
    "large zip": (zipped({"a.csv": LARGE}), "unpacks to more than 1 MB"),
    "large gzip": (gzip.compress(LARGE), "unpacks to more than 1 MB"),
    "large gzip in a zip": (zipped({"a.csv.gz": gzip.compress(LARGE)}), "unpacks to more than"),
    "large workbook": (zipped(BOOK), "unpacks to more than 1 MB.*as CSV"),
    "lying zip": (_with_field(zipped({"a.csv": LARGE}), 24, "<I", 99), "larger than it declares"),
    "lying workbook": (_with_field(zipped(BOOK), 24, "<I", 99), "larger than it declares"),
    "password": (_with_field(zipped({"a.csv": TEXT}), 8, "<H", 1), "locked with a password"),
    "bzip2": (zipped({"a.csv": TEXT}, zipfile.ZIP_BZIP2), "other than Deflate"),
    "many files": (zipped({f"{n}.csv": b"" for n in range(2001)}), "more than 2,000 files"),
    "two tables": (zipped({"a.csv": TEXT, "b.csv": TEXT}), r"2 tables \(a.csv, b.csv\)"),
    "nested": (zipped({"a.zip": zipped({"a.csv": TEXT})}), "zip within a zip"),
    "empty": (zipped({}), "holds no table"),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_what_cannot_be_unpacked_within_the_limit_is_refused(read, monkeypatch, case):
    monkeypatch.setattr(archives, "_ANY_MAY_UNPACK_TO", 1_000_000)
    content, cause = REFUSALS[case]
    with pytest.raises(InputError, match=rf"table\.zip.*{cause}"):
        read(content, KINDS, name="table.zip")
