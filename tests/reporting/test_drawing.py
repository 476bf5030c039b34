from functools import partial
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest

from ridebench.reporting.charts import dot_plot, time_chart
from ridebench.reporting.drawing import Chart, SvgWriter, as_pdf, finish, new_figure
from ridebench.reporting.operations import Clock
from ridebench.scoring.statistics import Estimate


def charts(name):
    return [
        Chart(name, "", partial(dot_plot, {name: [Estimate(mean=1)]}, "Share")),
        Chart(name, "", partial(time_chart, Clock(0, 120), {name: np.ones(2)}, "Wait")),
    ]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["$x^2$", r"$\bad{$", "_hidden", "<b>&amp;-->", "方策", "007"])
def test_a_name_stays_text(name):
    for chart in charts(name):
        svg = ElementTree.fromstring(SvgWriter().write(chart))
        assert name in [text.text for text in svg.iterfind(".//{*}text")]
        assert (svg.get("role"), svg.get("aria-label")) == ("img", name)


def test_the_users_settings_neither_count_nor_change():
    def both_forms():
        return [SvgWriter().write(chart) for chart in charts("$\\bad{$")], as_pdf(
            charts("$\\bad{$")
        )

    expected = both_forms()
    with matplotlib.rc_context({"font.size": 30, "lines.marker": "x", "savefig.bbox": "tight"}):
        before = matplotlib.rcParams.copy()
        assert both_forms() == expected
        assert dict.items(matplotlib.rcParams) == dict.items(before)


def test_a_browser_finds_a_line_where_it_was_drawn(browser):
    corners = np.random.default_rng(0).uniform(0, 100, (500, 2))

    def draw():
        figure, axes = new_figure()
        axes.plot(*corners.T)
        axes.set(xlim=(0, 420), ylim=(100, 0))
        axes.set_axis_off()
        return finish(figure, 100)

    page = browser.new_page()
    page.set_content(SvgWriter().write(Chart("", "", draw)))
    length, *end = page.locator("path[clip-path]").evaluate(
        "p => { const n = p.getTotalLength(), e = p.getPointAtLength(n); return [n, e.x, e.y]; }"
    )
    assert length == pytest.approx(np.hypot(*np.diff(corners, axis=0).T).sum(), rel=1e-3)
    assert end == pytest.approx(corners[-1], abs=0.1)
