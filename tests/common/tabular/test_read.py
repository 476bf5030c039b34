import bz2
import gzip
import io
import json
import random
import zipfile

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ridebench.common.errors import InputError
from ridebench.common.tabular import delimited
from ridebench.common.tabular.parse import ValueKind
from ridebench.common.tabular.read import open_table
from ridebench.common.tabular.workspace import open_workspace

KINDS = {"name": ValueKind.TEXT, "unit_price": ValueKind.NUMBER, "count": ValueKind.WHOLE}
HEADER = "name,unit_price,count\n"
PLAIN = HEADER + "café,1.5,2\ntea,20.25,3\n"
ROWS = [("café", 1.5, 2), ("tea", 20.25, 3)]
ARROW = pa.table({"name": ["café", "tea"], "unit_price": [1.5, 20.25], "count": [2, 3]})

FORMS = {
    "plain": PLAIN,
    "gzip": gzip.compress(PLAIN.encode(), mtime=0),
    "bzip2": bz2.compress(PLAIN.encode()),
    "parquet": ARROW,
    "json": json.dumps(ARROW.to_pylist(), indent=1),
    "json lines": "".join(f"{json.dumps(row)}\r\n" for row in ARROW.to_pylist()).encode("utf-16"),
    **{
        encoding: PLAIN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "semicolons and decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "names in angle brackets": PLAIN.replace(HEADER, "<name>,<unit_price>,<count>\n"),
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", "|"),
    "sep line": "sep=;\n" + PLAIN.replace(",", ";"),
    "spaces after commas": PLAIN.replace(",", ", "),
    "header in words": PLAIN.replace(HEADER, " NAME ,Unit Price,Count\n"),
    "gzipped windows-1252": gzip.compress(PLAIN.encode("cp1252"), mtime=0),
    "json with a byte-order mark": json.dumps(ARROW.to_pylist()).encode("utf-8-sig"),
    "title with an open quote": '"Prices\n' + PLAIN,
    "title with other line ends": "Prices\n\n\r\n" + PLAIN,
    "title": "Prices, by name, in full, for May\n\nname,,\n" + PLAIN,
    "code fence": f"```csv\n{PLAIN}```\n",
    "empty rows": HEADER + "\ncafé,1.5,2\n,,\n  \ntea,20.25,3\n,,,,\n\x1a",
    "index column": "," + HEADER + "0,café,1.5,2\n1,tea,20.25,3\n",
    "other order": "count,extra,unit_price,name\n2,x,1.5,café\n3,y,20.25,tea\n",
    "mixed line ends": HEADER + "\r\ncafé,1.5,2\r\ntea,20.25,3\r",
    "no last line end": PLAIN.rstrip(),
    "surplus empty fields": HEADER + "café,1.5,2,,\ntea,20.25,3,,\n",
    "delimiter after the header": PLAIN.replace("count", "count,"),
    "all quoted": '"name","unit_price","count"\n"café","1.5","2"\n"tea","20.25","3"\n',
    "cells of many lines": "note," + HEADER + '"a,\n""b""\nc",café,1.5,2\n5" nail,tea,20.25,3\n',
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_rows(read, form):
    assert read(FORMS[form], KINDS) == ROWS


@pytest.mark.parametrize(
    "line", ["milk,1.5", "milk,1,5,2", "milk,1.5,2,,x", '"milk,1.5,2', '"mi"lk,1.5,2', "milk,x,2"]
)
def test_a_broken_row_is_marked_and_harms_no_other(read, line):
    text = f'{HEADER}café,1.5,2\n{line}\n"tea",20.25,3\n'
    assert read(text, KINDS) == [ROWS[0], "malformed", ROWS[1]]


@pytest.mark.parametrize("end", ["milk,1", 'milk,1.5,"2'])
def test_a_cut_off_last_line_is_marked(read, end):
    assert read(PLAIN + end, KINDS) == [*ROWS, "malformed"]


def test_records_and_accents_survive_the_seams_between_chunks(read, monkeypatch):
    monkeypatch.setattr(delimited, "CHUNK_CHARACTERS", 37)
    text = HEADER + '"a\nb",1.5,2\n' * 1000 + "café,1.5,2\n"
    assert read(text.encode("cp1252"), KINDS) == [("a b", 1.5, 2)] * 1000 + [ROWS[0]]


SOUND = {
    **{form: FORMS[form] for form in ("plain", "json", "utf-8-sig", "all quoted", "sep line")},
    **{
        f"{title!r} {end!r}": (title + PLAIN).replace("\n", end)
        for title in ("", "\n", "\ufeff\n\n", "Prices\n\n\n", '"a,b",,,,,,,,,\n \n5" nails\n\n')
        for end in ("\n", "\r\n")
    },
}


@pytest.mark.parametrize("form", SOUND)
def test_a_sound_utf8_file_is_read_where_it_lies(read, tmp_path, form):
    assert read(SOUND[form], KINDS, name="table.gz") == ROWS
    with open_workspace() as workspace, open_table(workspace, tmp_path / "table.gz", KINDS):
        assert list(workspace.scratch_file("").parent.iterdir()) == []


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("form", ["plain", "json lines"])
def test_a_late_bad_byte_in_utf8_is_refused_by_the_files_own_name(read, form, pack):
    line = '{"name": "café"}\n' if form == "json lines" else "café,1.5,2\n"
    content = ((HEADER if form == "plain" else line) + line * 20_000).encode()
    with pytest.raises(InputError, match=r"table\.csv is damaged.*line 20,002"):
        read(pack(content + line.encode("cp1252")), KINDS)


@pytest.mark.parametrize("content", [PLAIN, ARROW], ids=["csv", "parquet"])
@pytest.mark.parametrize("name", ['it\'s "x"); --.dat', "t*[1]?.dat", "count=9.dat"])
def test_a_name_is_neither_sql_nor_a_pattern(read, tmp_path, content, name):
    (tmp_path / "two1x.dat").write_text("a file that the pattern would match")
    assert read(content, KINDS, name=name) == ROWS


def test_a_cell_may_be_as_long_as_a_boroughs_outline(read):
    outline = "1.25 2.25, " * 300_000 + "1 2"
    assert read(f'{HEADER}"{outline}",1.5,2\n', KINDS) == [(outline, 1.5, 2)]


def test_a_column_name_is_not_sql(read):
    assert read(ARROW.append_column('x"); DROP', pa.array([1, 2])), KINDS) == ROWS
    assert read(PLAIN.replace("count", "count');--"), KINDS) == ROWS


def _parquet_bytes():
    sink = io.BytesIO()
    pq.write_table(ARROW, sink)
    return sink.getvalue()


def _zip_of(name):
    sink = io.BytesIO()
    with zipfile.ZipFile(sink, "w") as archive:
        archive.writestr(name, PLAIN)
    return sink.getvalue()


REFUSALS = {
    "Parquet file that is cut off": _parquet_bytes()[:-20],
    "damaged": b"PAR1" + bytes(60) + _parquet_bytes()[64:],
    "gzip file that is cut off": FORMS["gzip"][:-12],
    "error page": b'<?xml version="1.0"?><Error><Code>AccessDenied</Code></Error>',
    "XML, which is not read": b"<trips>\n<trip fare='1,5'/></trips>",
    "XML, which is not": '<?xml version="1.0"?><rows/>'.encode("utf-16"),
    "XML of streets": b'<?xml version="1.0"?>\n<osm version="0.6"></osm>',
    "Save the sheet as CSV": b"\xd0\xcf\x11\xe0" + bytes(60),
    "no Excel workbook": _zip_of("[Content_Types].xml"),
    "OpenDocument": _zip_of("mimetype"),
    "no table, but zones.shp": _zip_of("zones.shp"),
    "zip or a workbook that is cut off": _zip_of("table.csv")[:-30],
    "JSON that is cut off": b'[{"name": "tea"}, {"name": "mi',
    "JSON that holds no rows": b"[]\n",
    "GeoJSON": b'{"type": "FeatureCollection", "features": []}',
    "git lfs pull": b"version https://git-lfs.github.com/spec/v1\n",
    "is empty": b"",
    "neither Parquet nor CSV": random.Random(0).randbytes(2000),
    "2 columns named 'count'": b"name,unit_price,count,Count\ntea,1,2,3\n",
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_an_unusable_file_is_refused_with_its_name_and_the_cause(read, cause):
    with pytest.raises(InputError, match=rf"data\.parquet.*{cause}"):
        read(REFUSALS[cause], KINDS, name="data.parquet")
