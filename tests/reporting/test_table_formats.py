import csv
import io

import pytest

from ridebench.reporting.table_formats import Column, Table, as_csv, as_latex, as_markdown
from ridebench.scoring.statistics import Estimate


def table(name):
    columns = [Column("policy", "Policy"), Column("share", "Share (%)", "+.1f", 100)]
    share = Estimate(mean=-0.25, low=-0.5, high=0)
    return [Table("Town", columns, [{"policy": name, "share": share}])]


@pytest.mark.parametrize(
    ("name", "cell"),
    [("=1+1", "'=1+1"), ("\t@A1", "' @A1"), ("-x", "'-x"), ('a,"b"\r=c', 'a,"b" =c')],
)
def test_csv_defuses_formulas_and_keeps_numbers(name, cell):
    assert list(csv.reader(io.StringIO(as_csv(table(name))))) == [
        ["ridebench_table", "policy", "share", "share_low", "share_high"],
        ["Town", cell, "-0.25", "-0.5", "0.0"],
    ]


def test_markdown_keeps_a_name_as_text_in_its_cell():
    last = as_markdown(table("a|b\n<i>[c](d)*_`")).splitlines()[-3]
    assert " ".join(last.split()) == r"| a\|b &lt;i&gt;\[c\](d)\*\_\` | -25.0 ± 25.0 |"


def test_latex_keeps_a_name_as_text_in_its_cell():
    lines = [" ".join(line.split()) for line in as_latex(table(r"[a]\b{c}&_%$#~")).splitlines()]
    assert r"Policy & Share (\%) \\" in lines
    name = r"{[}a{]}\textbackslash{}b\{c\}\&\_\%\$\#\textasciitilde{}"
    assert name + r" & $-$25.0 $\pm$ 25.0 \\" in lines
    rules = [line for line in lines if "rule" in line or "tabular" in line]
    assert rules == [
        r"\begin{tabular}{lr}",
        r"\toprule",
        r"\midrule",
        r"\bottomrule",
        r"\end{tabular}",
    ]


@pytest.mark.parametrize("write", [as_markdown, as_latex])
@pytest.mark.parametrize("name", ["007", "1e3", "1.50", "nan", "True"])
def test_a_name_that_looks_like_a_number_is_not_read_as_one(write, name):
    assert name in write(table(name)).split()
