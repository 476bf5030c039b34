import re
from pathlib import Path

import pytest

from ridebench.instance.rules import Rules
from ridebench.recipes.recipe import load_recipe

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(language):
    pattern = re.compile(rf"^```{language}\n(.*?)^```", re.DOTALL | re.MULTILINE)
    found = {page.name: pattern.findall(page.read_text(encoding="utf-8")) for page in PAGES}
    if found["tutorial.md"]:
        found["tutorial.md"] = ["".join(found["tutorial.md"])]
    return [pytest.param(block, id=name) for name, texts in found.items() for block in texts]


@pytest.mark.parametrize("code", blocks("python"))
def test_an_example_runs_and_prints(code, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(code, {"__name__": "example"})
    printed = capsys.readouterr().out
    assert printed
    assert "failed" not in printed


@pytest.mark.parametrize("text", blocks("toml"))
def test_an_example_recipe_is_valid(text, tmp_path):
    (tmp_path / "recipe.toml").write_text(text, encoding="utf-8")
    assert "default" in load_recipe(tmp_path / "recipe.toml", {}).settings


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_pages_and_headings(page):
    links = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
    for name, anchor in links:
        text = (page.parent / name if name else page).read_text(encoding="utf-8")
        headings = re.findall(r"^#+ (.*)", text, re.MULTILINE)
        assert anchor in [
            "",
            *(re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings),
        ]


def test_every_public_name_is_documented():
    import ridebench
    from ridebench.bounds.bound import Bounds
    from ridebench.engine.options import Draft
    from ridebench.engine.state import Requests, Vehicles
    from ridebench.instance.episode import Episode
    from ridebench.instance.instance import Task
    from ridebench.reporting.report import Report
    from ridebench.scoring.results import Run
    from ridebench.scoring.suite_results import Scorecard

    exported = [getattr(ridebench, name) for name in ridebench.__all__]
    classes = [one for one in exported if isinstance(one, type) and not issubclass(one, Exception)]
    classes += [Bounds, Draft, Episode, Report, Requests, Run, Scorecard, Task, Vehicles]
    names = {*ridebench.__all__, *(name for one in classes for name in vars(one))}
    code = " ".join(re.findall(r"`+[^`]+`+", "".join(p.read_text(encoding="utf-8") for p in PAGES)))
    words = set(re.findall(r"\w+", code))
    assert {name for name in names if not name.startswith("_")} - words == set()


def test_every_rule_is_documented():
    text = (ROOT / "docs/reference/rules.md").read_text(encoding="utf-8")
    assert [name for name in Rules.model_fields if f"`{name}`" not in text] == []


def test_the_example_policy_runs_where_nodes_are_not_sectors(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (code,) = (one.values[0] for one in blocks("python") if one.id == "policies.md")
    exec(code.replace("manhattan-zones-2018", "manhattan-grid-2009"), {"__name__": "example"})
    assert "manhattan-grid-2009-v1" in capsys.readouterr().out


def test_the_citation_names_this_version():
    import ridebench

    assert f"version: {ridebench.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
