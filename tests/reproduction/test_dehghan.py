import pytest

from support.reproducing import quick_tables


def figures(cell):
    """The paper's, and our mean."""
    return [float(part.partition(" ±")[0]) for part in cell.split(" / ")]


def test_the_quick_mode_sets_the_papers_figures_beside_ours(tmp_path, capsys):
    tables = quick_tables("dehghan", tmp_path, capsys)
    rows = {label: cells for label, *cells in tables["new-york"]}
    myopic, adp, _, lead, _ = map(figures, rows["paper"])
    assert (myopic[0], lead[0]) == (44.4, 14.0)
    assert lead[1] == pytest.approx(adp[1] - myopic[1], abs=0.11)
    # A myopic policy never rebalances.
    assert rows["paper-no-rebalancing to paper"][0] == "+0.0 / +0.0 ± 0.0"
    published = tables["published"][1]
    assert figures(published[1]) == myopic[1:]
    assert figures(published[2]) > myopic[1:]
    assert tables["chicago"] == tables["chicago-causes"] == []
