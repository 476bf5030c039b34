import re
import shutil
import subprocess

import pytest

import ridebench
from ridebench.reporting.labels import LONGEST_NAME
from ridebench.reporting.table_formats import Column, Table, as_latex
from ridebench.scoring.statistics import Estimate
from support.pages import compared

NAMES = [
    "W" * 200,
    "attention_dispatcher_with_value_head_lr0.001_batch256_entropy_0.01_seed_1",
    r"[a]*\input{x}&%$#~^<|>",
    "a--b ''c'' \"d\" !`e Émile…",
    *(character * 70 for character in 'i-.0bAm%#&@_$~^\\<|{*"?/±'),
]


def wide(names, measures=12):
    """A table with the names in a column, and in its headings."""
    columns = [Column("policy", "Policy"), Column("other", "Tied with")]
    columns += [
        Column(f"m{n}", names[n % len(names)][:LONGEST_NAME], "+,.2f") for n in range(measures)
    ]
    rows = [
        {"policy": name, "other": name}
        | {f"m{n}": Estimate(mean=-1000 * row - n, low=0, high=2) for n in range(measures)}
        for row, name in enumerate(names)
    ]
    return Table(f"Town[{'max_wait_s=300,' * 12}]", columns, rows, note=names[0][:LONGEST_NAME])


def test_a_table_is_split_without_losing_a_cell_or_its_rows_name():
    names = [f"policy {n}" for n in range(100)]
    text, found = as_latex([wide(names)]), {}
    for tabular in re.findall(r"(?s)\\toprule\n(.*?)\n\\bottomrule", text):
        head, rows = (
            [line.removesuffix(r" \\").split(" & ") for line in part.splitlines()]
            for part in tabular.split("\n\\midrule\n")
        )
        head = [" ".join(lines).strip() for lines in zip(*head, strict=True)]
        found |= {(row[0], a): b for row in rows for a, b in zip(head, row, strict=True)}
    assert len(found) == 100 * 14
    assert found["policy 99", "policy 11"] == r"$-$99,011.00 $\pm$ 1.00"


def test_each_float_has_a_label_of_its_own_and_only_intervals_are_explained():
    plain = Table("Long: one", [Column("n", "N", "d")], [{"n": n} for n in range(50)])
    text = as_latex([plain, plain])
    assert re.findall(r"\\label\{tab:(.*)\}", text) == [
        *("long-one", "long-one:2", "long-one--2", "long-one--2:2")
    ]
    assert re.findall(r"\\caption\{(.*)\}", text) == ["Long: one", "Long: one (continued)"] * 2
    assert re.findall(r"(?m)^(\d+)", text) == [str(n) for n in range(50)] * 2
    caption = re.search(r"\\caption.*", as_latex([wide(["a"])]))[0]
    assert r"$\pm$ half its 95\% confidence interval" in caption


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="TeX is not on PATH")
@pytest.mark.parametrize("size", ["10pt", "12pt"])
def test_every_table_compiles_and_fits_the_page(run, sweep, built, tmp_path, size):
    if not subprocess.run(["kpsewhich", "booktabs.sty"], capture_output=True).stdout:
        pytest.skip("TeX lacks booktabs")
    ridebench.report([run, sweep, built, "manhattan-zones-2018-v1"], tmp_path / "tables.tex")
    many_keys = wide(NAMES[:2])._replace(keys=5)
    odd = as_latex([wide(NAMES, 28), many_keys, compared(run).table()])
    (tmp_path / "odd.tex").write_text(odd, encoding="utf-8")
    (tmp_path / "paper.tex").write_text(
        rf"\documentclass[{size}]{{article}}\usepackage{{booktabs}}"
        r"\begin{document}\input{tables}\clearpage\input{odd}\end{document}"
    )
    words = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-draftmode", "paper"]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-2000:]
    assert re.findall("Overfull.*|Float too large.*", done.stdout) == []
    labels = re.findall(r"\\newlabel\{(.*?)\}", (tmp_path / "paper.aux").read_text())
    floats = sum(file.read_text().count(r"\begin{table}") for file in tmp_path.glob("*.tex"))
    assert len(set(labels)) == floats > 52
