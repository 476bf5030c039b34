import csv
import io
import re
import shutil
import subprocess
from xml.etree import ElementTree

import matplotlib.image
import numpy as np
import pytest

from ridebench.reporting import tables
from ridebench.reporting.page import _DIGITS_A_LINE, _template
from ridebench.reporting.table_formats import Column, Table
from support.pages import frame_at, saved

NAME = "=</script><img src=x onerror=alert(1)>\"'{{7*7}}&amp;"
SVG = "{http://www.w3.org/2000/svg}"


def text_saved(page, control):
    return saved(page, control).read_text(encoding="utf-8")


def test_on_a_phone_the_page_fits_and_a_policy_can_be_chosen(open_report, run_page):
    page = open_report(run_page, width=360)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    before, _ = frame_at(page, 40_000)
    page.get_by_role("combobox", name="Policy").select_option(label="random")
    assert page.locator("[data-policy]:visible h4").all_inner_texts() == [
        "Fleet activity of random",
        "Requests lost by random",
    ]
    counters, dots = frame_at(page)
    assert counters != before
    assert sum(map(len, dots.values())) == 44


def test_a_leaderboard_with_every_column_fits_the_page(open_report, run_page):
    page = open_report(run_page)
    texts = {"policy": "a-long-name-" * 5, "cause": "passed the time limit of a decision"}
    texts |= {"simulator": "external, physics only", "confinement": "trusted, and not confined"}
    texts |= {"tied_with": "myopic, nearest and 3 more", "transfer": "nyc-zones-2018-v1:default"}
    columns = [Column("rank", "Rank", "d"), Column("policy", "Policy")]
    columns += [*tables._CAVEATS, *tables._MEANS, *tables._SHOWN_IF_ANY]
    row = {c.key: texts.get(c.key) or (1 if c.key == "rank" else 888) for c in columns}
    parts = _template().environment.get_template("parts.html").module
    html = parts.table(Table("Wide", columns, [row], keys=2), room=_DIGITS_A_LINE)
    page.locator(".table").first.evaluate("(table, html) => table.innerHTML = html", str(html))
    blocks = page.locator(".table").first.locator(".scroll")
    assert set(blocks.evaluate_all("all => all.map(e => e.scrollWidth - e.clientWidth)")) == {0}
    assert set(blocks.locator("th").all_inner_texts()) == {column.heading for column in columns}


def test_a_name_stays_text_on_the_page_and_in_what_it_saves(open_report, by_hand):
    names = [NAME, "W" * 60]
    page = open_report([by_hand(name, f"run-{n}") for n, name in enumerate(names)], width=360)
    assert (
        page.locator("td.policy").all_inner_texts()
        == names * page.locator("table:has(.policy)").count()
    )
    assert NAME in page.locator(".lead").inner_text()
    assert page.locator("img").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    table = page.get_by_role("link", name="CSV").first
    row, _ = csv.DictReader(text_saved(page, table).splitlines())
    assert (row["policy"], row["share"]) == (f"'{NAME}", "0.25")
    rows = csv.DictReader(text_saved(page, page.get_by_text("Save CSV").first).splitlines())
    assert {row["policy"] for row in rows} == {f"'{NAME}", names[1]}
    for figure in (page.locator("figure").first, page.locator("figure.waits")):
        chart = ElementTree.fromstring(text_saved(page, figure.get_by_text("Save SVG")))
        assert any(label.text.startswith(NAME[:12]) for label in chart.iter(f"{SVG}text"))


def test_a_dark_page_has_light_marks_on_dark_and_saves_light_figures(open_report, run_page):
    page = open_report(run_page)
    save = page.locator("figure.losses").get_by_text("Save SVG")
    in_the_light = text_saved(page, save)
    page.emulate_media(color_scheme="dark")
    page_colours, *figures = page.evaluate("""() => [
        [getComputedStyle(document.body).color, getComputedStyle(document.body).backgroundColor],
        ...[...document.querySelectorAll("figure svg[role]")].map((svg) =>
            ["text", "path"].map((name) => getComputedStyle(svg.querySelector(name)).fill)),
    ]""")
    ink, paper = (np.array(re.findall(r"\d+", colour), int) for colour in page_colours)
    assert ink.min() > 200 > 40 > paper.max()
    assert figures == [page_colours] * 21
    assert text_saved(page, save) == in_the_light


@pytest.mark.skipif(not shutil.which("pdftoppm"), reason="Poppler is not on PATH")
def test_a_saved_pdf_looks_like_its_figure(open_report, run_page):
    page = open_report(run_page)
    frame_at(page, 40_000)
    page.add_style_tag(content="figure { width: 420px } .choice { position: static }")
    for title in ("Share", "Difference in service by place", "Reward", "Replay"):
        figure = page.locator("figure", has=page.get_by_role("heading", name=title, exact=True))
        pdf = saved(page, figure.get_by_text("Save PDF"))
        done = subprocess.run(["pdftoppm", "-png", "-r", "72", pdf], capture_output=True)
        assert done.stderr == b""
        pictures = done.stdout, figure.locator("svg").first.screenshot()
        ours, theirs = (1 - matplotlib.image.imread(io.BytesIO(one))[..., :3] for one in pictures)
        rows = len(ours) // 15
        # Ink by squares of 15 points, which leaves room for another font.
        ours, theirs = (
            one[: 15 * rows, :420].reshape(rows, 15, 28, 15, 3).mean(axis=(1, 3)).ravel()
            for one in (ours, theirs)
        )
        assert np.corrcoef(ours, theirs)[0, 1] > 0.85, title


def test_each_figure_saves_as_a_pdf_whose_parts_are_where_it_says(open_report, run_page):
    page = open_report(run_page)
    assert page.get_by_text("Save PDF").count() == page.locator("figure").count()
    pdf = saved(page, page.locator("figure.waits").get_by_text("Save PDF")).read_bytes()
    index = pdf[int(re.search(rb"startxref\n(\d+)\n%%EOF\n$", pdf)[1]) :]
    starts = [pdf[int(at) :][:7] for at in re.findall(rb"(\d{10}) 00000 n", index)]
    assert starts == [b"%d 0 obj" % n for n in range(1, 10)]
    streams = list(re.finditer(rb"/Length (\d+) [^>]*>>\nstream\n", pdf))
    assert [pdf[one.end() + int(one[1]) :][:10] for one in streams] == [b"\nendstream"] * 3
    assert b"NaN" not in pdf[: streams[1].start()]


def test_a_data_card_has_its_facts_and_a_map_that_saves_whole(open_report, built):
    page = open_report(built.path)
    manifest, text = built.manifest, page.locator("main").inner_text()
    assert manifest["sources"][0]["name"] in text
    assert f"{manifest['cleaning']['kept']:,}" in text
    assert f"{manifest['fit']['holdout']['distances']['hours']['model']:.3f}" in text
    held = f"left out {manifest['fit']['holdout']['days']} of those {manifest['fit']['days']} days"
    assert f"a second fit {held}" in text
    assert f"The fleet has {manifest['settings']['default']['vehicles']} vehicles" in text
    assert "epoch_s" not in text
    drawing = ElementTree.fromstring(text_saved(page, page.get_by_text("Save SVG").first))
    arcs, nodes = (g[0] for g in drawing.iter(f"{SVG}g") if g.get("id", "").startswith("shared"))
    assert nodes.get("d").count("m") == len(built.nodes)
    links = {frozenset(arc) for arc in zip(built.arcs["tail"], built.arcs["head"], strict=True)}
    assert arcs.get("d").count("m") == len(links)


def test_every_reference_finds_just_one_element_that_is_not_hidden_with_another_figure(
    open_report, run_page
):
    faults = open_report(run_page).evaluate("""() =>
        [...document.querySelectorAll("svg [href], svg [clip-path]")].map((user) => {
            const target = user.getAttribute("href") ?? user.getAttribute("clip-path");
            const id = target.match(/#[\\w-]+/)[0];
            const found = document.querySelectorAll(id);
            const home = found[0]?.closest("figure");
            return found.length !== 1 || Boolean(home && home !== user.closest("figure"));
        })""")
    assert len(faults) > 20
    assert not any(faults)
