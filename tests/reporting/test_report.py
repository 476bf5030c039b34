import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import ridebench
from ridebench import InputError
from ridebench.cli.main import main

SUFFIXES = [".html", ".pdf", ".csv", ".md", ".tex"]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_only_a_report_is_replaced_and_only_when_asked(built, tmp_path, suffix):
    out = tmp_path / "new" / f"report{suffix}"
    first = ridebench.report(built, out).path.read_bytes()
    with pytest.raises(InputError, match="--overwrite"):
        ridebench.report(built, out)
    assert ridebench.report(built, out, overwrite=True).path.read_bytes() == first
    out.write_text("my thesis")
    with pytest.raises(InputError, match="never overwritten"):
        ridebench.report(built, out, overwrite=True)
    assert [file.read_text() for file in out.parent.iterdir()] == ["my thesis"]


def test_a_failed_write_keeps_the_old_report(built, tmp_path, monkeypatch):
    out = ridebench.report(built, tmp_path / "report.html").path
    old = out.read_bytes()

    def fill_disk(path, content):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_disk)
    with pytest.raises(InputError, match="No space left"):
        ridebench.report(built, out, overwrite=True)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [old]


def test_the_command_writes_tables_and_prints_json(run, tmp_path):
    out = tmp_path / "tables.csv"
    result = CliRunner().invoke(main, ["report", str(run), "--out", str(out), "--json"])
    printed = json.loads(result.stdout)["leaderboards"][0]["policies"]
    assert pd.read_csv(out).share.tolist() == pytest.approx([p["share"]["mean"] for p in printed])


@pytest.mark.parametrize(
    ("source", "out", "message"),
    [
        ("cpy", "r.html", "Did you mean 'copy'?"),
        (".", "r.html", "is not a folder with a results.json"),
        ("copy/events.parquet", "r.html", "is not a folder with a results.json"),
        ("copy", "r.png", "End it in .html"),
        ("copy", "copy/results.json/r.html", "is a file"),
    ],
)
def test_bad_arguments_exit_with_a_remedy(run_copy, monkeypatch, source, out, message):
    monkeypatch.chdir(run_copy.parent)
    result = CliRunner().invoke(main, ["report", source, "--out", out])
    assert result.exit_code == 2
    assert message in result.stderr


def test_a_pdf_has_a_page_for_each_figure_of_the_page_that_no_script_draws(run, run_page, tmp_path):
    out = tmp_path / "figures.pdf"
    result = CliRunner().invoke(main, ["report", str(run), "--out", str(out), "--json"])
    titles = [title.partition(": ")[2] for title in json.loads(result.stdout)["figures"]]
    shown = re.findall('<svg xmlns[^>]* aria-label="(.*?)"', run_page.read_text(encoding="utf-8"))
    assert titles == [t for t in shown if t not in ("Replay", "Difference in service by place")]
    pdf = out.read_bytes()
    assert len(re.findall(rb"/Type /Page\b", pdf)) == len(titles) == 16
    assert b"/Type3" not in pdf
    offset = re.search(rb"\nstartxref\n(\d+)\n%%EOF\n$", pdf)[1]
    assert pdf[int(offset) :].startswith(b"xref")


def test_a_paper_that_holds_our_figures_is_never_replaced(built, tmp_path):
    out = ridebench.report(built, tmp_path / "paper.pdf").path
    out.write_bytes(out.read_bytes() + b"9 0 obj << /Note (mine) >> endobj\n" * 3 + b"%%EOF\n")
    with pytest.raises(InputError, match="never overwritten"):
        ridebench.report(built, out, overwrite=True)


def test_a_pdf_without_a_figure_is_refused(by_hand, tmp_path):
    run = by_hand()
    shutil.move(tmp_path / "line", tmp_path / "elsewhere")
    with pytest.raises(InputError, match="would be empty"):
        ridebench.report(run, tmp_path / "figures.pdf")


def test_only_drawing_imports_matplotlib_and_any_process_draws_the_same(run, run_page, tmp_path):
    code = f"""
import sys, ridebench
ridebench.report({str(run)!r}, "tables.md")
assert "matplotlib" not in sys.modules
ridebench.report({str(run)!r}, "theirs.html")
assert "matplotlib.pyplot" not in sys.modules
"""
    (tmp_path / "matplotlibrc").write_text("font.size: 30\ntext.usetex: True\naxes.grid: True\n")
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    assert (tmp_path / "theirs.html").read_bytes() == run_page.read_bytes()
