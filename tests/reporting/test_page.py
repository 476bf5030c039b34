import csv
from xml.etree import ElementTree

import pytest

NAME = "=</script><img src=x onerror=alert(1)>\"'{{7*7}}&amp;"
SVG = "{http://www.w3.org/2000/svg}"


def saved(page, control):
    with page.expect_download() as download:
        control.click()
    return download.value.path().read_text(encoding="utf-8")


def vehicles_at(page, time_s):
    page.get_by_role("slider").fill(str(time_s))
    dots = page.locator(".stage circle").all()
    return [(int(dot.get_attribute("cx")), dot.get_attribute("fill")) for dot in dots]


def test_the_slider_moves_vehicles_and_shows_lost_requests(open_report, by_hand):
    page = open_report(by_hand(start_s=8 * 3600))
    frames = [vehicles_at(page, time_s) for time_s in (0, 100, 200, 300, 700, 900)]
    start, *others = (frame[0][0] for frame in frames)
    nodes = [(x - start) / (others[0] - start) for x in others]
    assert nodes == pytest.approx([1, 1.5, 2, 1.5, 1], abs=0.01)
    to_pickup, riding, still_riding, idle, relocating, idle_again = (f[0][1] for f in frames)
    assert (riding, idle) == (still_riding, idle_again)
    assert len({to_pickup, riding, idle, relocating}) == 4
    assert len({frame[1] for frame in frames}) == 1
    assert page.locator("output").inner_text() == "08:15"
    assert not page.locator(".stage path").get_attribute("d")
    vehicles_at(page, 1000)
    assert page.locator(".stage path").get_attribute("d")


def test_playing_advances_a_clock_that_counts_days(open_report, by_hand):
    page = open_report(by_hand(horizon_s=8 * 86_400, epoch_s=600))
    assert page.locator("output").inner_text() == "day 5, 00:00"
    page.get_by_role("button", name="Play").click()
    page.wait_for_function("document.querySelector('input').valueAsNumber > 4 * 86400 + 60")
    page.get_by_role("button", name="Pause").click()
    assert page.locator("output").inner_text() != "day 5, 00:00"


def test_on_a_phone_the_page_fits_and_a_policy_can_be_chosen(open_report, run):
    page = open_report(run, width=360)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    before = page.locator(".stage").inner_html()
    page.get_by_role("combobox").select_option(label="random")
    assert page.locator("[data-policy]:visible h4").all_inner_texts() == [
        "Fleet activity of random",
        "Requests lost by random",
    ]
    assert page.locator(".stage").inner_html() != before
    assert page.locator(".stage circle").count() == 44


def test_a_name_stays_text_on_the_page_and_in_what_it_saves(open_report, by_hand):
    page = open_report(by_hand(name=NAME), width=360)
    assert page.locator("td.policy").all_inner_texts() == [NAME]
    assert page.locator("img").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    (row,) = csv.DictReader(saved(page, page.get_by_role("link", name="CSV").first).splitlines())
    assert (row["policy"], row["share"]) == (f"'{NAME}", "0.25")
    chart = ElementTree.fromstring(saved(page, page.get_by_text("Save SVG").first))
    assert any(label.text.startswith(NAME[:20]) for label in chart.iter(f"{SVG}text"))


def test_a_data_card_has_its_facts_and_a_map_that_saves_whole(open_report, built):
    page = open_report(built.path)
    manifest, text = built.manifest, page.locator("main").inner_text()
    assert manifest["sources"][0]["name"] in text
    assert f"{manifest['cleaning']['kept']:,}" in text
    assert f"{manifest['fit']['holdout']['distances']['hours']['model']:.3f}" in text
    drawing = ElementTree.fromstring(saved(page, page.get_by_text("Save SVG").first))
    arcs, nodes = (g[0] for g in drawing.iter(f"{SVG}g") if g.get("id", "").startswith("shared"))
    assert nodes.get("d").count("m") == len(built.nodes)
    links = {frozenset(arc) for arc in zip(built.arcs["tail"], built.arcs["head"], strict=True)}
    assert arcs.get("d").count("m") == len(links)


def test_every_reference_finds_just_one_element_that_is_not_hidden_with_another_figure(
    open_report, run
):
    faults = open_report(run).evaluate("""() =>
        [...document.querySelectorAll("svg [href], svg [clip-path]")].map((user) => {
            const target = user.getAttribute("href") ?? user.getAttribute("clip-path");
            const id = target.match(/#[\\w-]+/)[0];
            const found = document.querySelectorAll(id);
            const home = found[0]?.closest("figure");
            return found.length !== 1 || Boolean(home && home !== user.closest("figure"));
        })""")
    assert len(faults) > 20
    assert not any(faults)
