import numpy as np
import pandas as pd
import pytest

import ridebench
from ridebench.policies.simple import Random
from ridebench.reporting import comparison, operations
from support.pages import compared, points_of, saved

MANHATTAN = "manhattan-zones-2018-v1"
CAUSES = ["declined", "unreachable"]


@pytest.fixture(scope="module")
def requests(run):
    """The run's own table, with each request's hour and place."""
    instance = ridebench.load(MANHATTAN)
    made = pd.concat(instance.episode("test", n).requests for n in range(3))
    made = made.assign(hour=made.time_s // 3600, place=made.origin.map(instance.nodes.name))
    return ridebench.verify(run).requests.merge(made, on=["episode", "request"])


@pytest.fixture
def page(open_report, run_page):
    page = open_report(run_page)
    page.get_by_role("combobox", name="Compare").select_option(label="random")
    page.get_by_role("combobox", name="with").select_option(label="myopic")
    return page


def rows_of(page, kind):
    return pd.read_csv(saved(page, page.locator(f"figure.{kind}").get_by_text("Save CSV")))


def drawn(page, selector):
    return page.locator(selector).evaluate_all("all => all.map(one => one.getAttribute('d'))")


def points_a_unit(page, kind, axis):
    """How long a unit is on an axis, by its first two labels."""
    anchor = {"x": "middle", "y": "end"}[axis]
    labels = page.locator(f"figure.{kind} text[style*='anchor: {anchor}']")
    labels = labels.evaluate_all(f"all => all.map(e => [e.textContent, +e.getAttribute('{axis}')])")
    (low, at), (high, to), *_ = ((t, at) for t, at in labels if t.lstrip("-").isdigit())
    return (to - at) / (int(high) - int(low))


def bar_sizes(page, kind):
    unit = points_a_unit(page, kind, "y")
    corners = [points_of(d).reshape(-1, 4, 2) for d in drawn(page, f"figure.{kind} .bars")]
    return np.concatenate([(some[:, 2, 1] - some[:, 0, 1]) / unit for some in corners])


def test_losses_and_waits_are_those_of_the_run(page, requests):
    counts = pd.crosstab([requests.policy, requests.hour], requests.outcome)[CAUSES] / 3
    ours, theirs = counts.loc["random"].to_numpy(), counts.loc["myopic"].to_numpy()
    for kind, tables in {"losses": [ours, theirs], "loss-gap": [ours - theirs]}.items():
        rows = rows_of(page, kind)
        assert rows[CAUSES].to_numpy() == pytest.approx(np.vstack(tables), abs=1e-5)
        assert rows["from"][:24].tolist() == [f"{hour:02}:00" for hour in range(24)]
        bars = np.concatenate([table.T.ravel() for table in tables])
        assert bar_sizes(page, kind) == pytest.approx(bars[bars != 0], abs=0.1)

    rows, unit = rows_of(page, "waits"), points_a_unit(page, "waits", "x")
    for policy, d in zip(["random", "myopic"], drawn(page, ".curve"), strict=True):
        waits = requests[requests.policy == policy].wait_s.quantile(np.arange(101) / 100).to_numpy()
        assert rows[rows.policy == policy].wait_s.to_numpy() == pytest.approx(waits)
        assert np.diff(points_of(d)[:, 0]) / unit == pytest.approx(np.diff(waits), abs=0.3)

    said, gaps = page.locator(".verdict").inner_text(), (ours - theirs).sum(axis=0)
    assert f"It loses {gaps.sum():.1f} more".replace(".0", "") in said
    assert f"widest from {(ours - theirs).sum(axis=1).argmax():02}:00" in said
    table = pd.read_csv(saved(page, page.locator(".comparison").get_by_role("link", name="CSV")))
    for row in table.itertuples():
        own = requests[requests.policy == row.policy]
        assert row.fares_lost == pytest.approx(own.fare[own.outcome != "served"].sum() / 3)
        assert row.reward + row.fares_lost == pytest.approx(own.fare.sum() / 3)
        assert (row.declined, row.costs) == (
            pytest.approx((own.outcome == "declined").sum() / 3),
            0,
        )


def test_unknown_causes_and_failures_are_not_told_as_savings(page):
    data = {"causes": ["declined", "unknown"], "times": ["00:00", "01:00"], "places": []}
    common = {"fares": 1, "reward": 1, "served": []}
    blind = common | {"name": "A", "lost": [[0], [9]], "failed": 0}
    known = common | {"name": "B", "lost": [[5], [0]], "failed": 2}
    said = page.evaluate("([data, pair]) => verdict(data, pair)", [data, [blind, known]])
    assert "It loses 4 more requests: 4 more for unknown causes. " in said
    assert "B failed in 2 of these episodes" in said


def test_the_map_shows_each_places_gap_and_names_it(page, requests):
    served = (requests.outcome == "served").groupby([requests.place, requests.policy])
    counts, rates = served.sum().unstack() / 3, served.mean().unstack()
    gaps = counts.random - counts.myopic
    rows = rows_of(page, "gap-map").query("requests > 0")
    rows = rows.pivot(index="place", columns="policy", values="served")
    assert (rows.random - rows.myopic).to_dict() == pytest.approx(gaps.to_dict(), abs=1e-5)
    circles = page.locator(".gap").evaluate_all("all => all.map(e => e.getBBox().width ** 2)")
    sizes = np.sort(gaps[gaps != 0].abs())[::-1]
    assert np.divide(circles, circles[0]) == pytest.approx(sizes / sizes[0], abs=0.01)
    colour = page.locator(".gap").first.get_attribute("style")
    assert page.locator(f".gap[style='{colour}']").count() == (gaps < 0).sum()

    def said_of(place):
        texts = [f"{one} serves {100 * rates[one][place]:.1f}%" for one in ("random", "myopic")]
        return [place, *(text.replace(".0%", "%") for text in texts)]

    def tip(figure="gap-map"):
        first, *others = page.locator(f"figure.{figure} .tip").inner_text().splitlines()
        return [first.partition(":")[0], *others]

    widest, second = gaps.abs().nlargest(2).index
    page.locator(".gap").first.hover(force=True)
    assert tip() == said_of(widest)
    page.mouse.move(0, 0)
    page.locator("figure.losses").get_by_text("Save CSV").focus()
    page.keyboard.press("Tab")
    page.keyboard.press("ArrowDown")
    assert tip() == said_of(second)
    demand = page.get_by_role("application", name="Demand")
    demand.press("Home")
    assert demand.locator(".tip").inner_text().startswith(requests.place.mode()[0])


def test_policies_beyond_those_of_the_day_charts_can_be_chosen(run, requests, monkeypatch):
    monkeypatch.setattr(operations, "MAX_POLICIES", 1)
    monkeypatch.setattr(operations, "MAX_REQUESTS", 1)
    found = compared(run)
    first = requests.query("episode == 0 and outcome == 'served'").policy.value_counts()
    assert {name: one.served.sum() for name, one in found.services.items()} == first.to_dict()
    assert "the first 1 of 3 episodes" in found.table().note


@pytest.mark.usefixtures("one_reference")
def test_a_reference_is_played_again_once_and_only_if_it_earns_its_rows(
    small, tmp_path, monkeypatch
):
    task, folder = small.replace(vehicles=4), tmp_path / "score"
    ridebench.score("nearest", folder, name="mine", tasks=task, episodes=2)
    outcomes = ridebench.evaluate(task, "myopic", episodes=2).requests.outcome.value_counts() / 2
    with monkeypatch.context() as patch:
        patch.setattr(comparison, "load_policy", lambda name, task: Random())
        assert "otherwise than when it was scored" in compared(folder).left_out["myopic"]
    found = compared(folder)
    (row,) = (row for row in found.table().rows if row["policy"] == "myopic")
    assert {key: row[key] for key in outcomes.index} == outcomes.to_dict()
    assert (found.played, list(found.services)[found.first_pair[0]]) == (["myopic"], "mine")
    monkeypatch.delattr(comparison, "Engine")
    assert compared(folder).table() == found.table()
    assert compared(folder, requests_played=1).episodes == 1
