import random
import tracemalloc

import pytest

from ridebench.common.errors import InputError
from ridebench.common.text import open_text

UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
ROWS = "2024-03-14 08:15,12,9.50\n" * 10_000
TEXTS = {
    "one accent": "é\n",
    "a tiny recipe": 'name = "town"\ndescription = "Café"\n',
    "no accent": "a,b\n1,2\n",
    "a late accent": ROWS + "São João,3,4\n",
    "hardly any words": "a;b\n€1,50;“x”\n;;;—\n" * 9,
    "a false declaration": "# coding: cp1252\nname = 'Café'\n",
}


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "file.txt").write_bytes(content)
        with open_text(tmp_path / "file.txt") as text:
            return text.read()

    return read


@pytest.mark.parametrize("encoding", [*UNICODE, "cp1252"])
@pytest.mark.parametrize("name", TEXTS)
def test_text_comes_back_as_it_was_written(read, name, encoding):
    assert read(TEXTS[name].replace("\n", "\r\n").encode(encoding)) == TEXTS[name]


def test_latin_1_is_read(read):
    assert read(TEXTS["a late accent"].encode("latin-1")) == TEXTS["a late accent"]


@pytest.mark.parametrize("encoding", UNICODE)
@pytest.mark.parametrize("shift", range(4))
def test_no_character_is_cut_in_two_when_a_long_file_is_sampled(read, encoding, shift):
    text = "x" * shift + "東京🚕Москва,1250\n" * 5000
    assert read(text.encode(encoding)) == text


@pytest.mark.parametrize(
    ("content", "line"),
    [
        ("café\n".encode() + b"x\xff\n", "2"),
        (f"café\n{ROWS}".encode() + b"x\xff\n", "10,002"),
        (f"café\n{ROWS}".encode("cp1252") + "café\n".encode(), "1"),
        (ROWS.encode("utf-16") + b"x", "10,001"),
    ],
    ids=["early bad byte", "late bad byte", "two files joined", "cut off"],
)
def test_a_file_in_no_one_encoding_is_refused_with_the_line(read, content, line):
    with pytest.raises(InputError, match=rf"file\.txt is damaged.*line {line} .*as UTF-8"):
        read(content)


@pytest.mark.parametrize(
    "content",
    [random.Random(0).randbytes(2000), bytes(2000), "café,1\n".encode() + b"x\x81,3\n\n"],
    ids=["noise", "zeros", "a byte of no encoding"],
)
def test_what_is_not_text_is_refused(read, content):
    with pytest.raises(InputError, match=r"file\.txt is not text in UTF-8"):
        read(content)


def test_an_empty_file_is_empty_text(read):
    assert read(b"") == ""


def test_a_large_file_is_never_in_memory_whole(read, tmp_path):
    read(b"This imports the library.")
    (tmp_path / "large.csv").write_bytes(ROWS.encode() * 80 + b"caf\xe9\n")
    tracemalloc.start()
    try:
        with open_text(tmp_path / "large.csv") as text:
            assert text.readline() == ROWS[:25]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < (tmp_path / "large.csv").stat().st_size / 4
