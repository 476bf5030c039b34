import re
from pathlib import Path

import pytest

from ridebench.instance.rules import Rules
from ridebench.recipes.loading import load_recipe

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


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


def test_every_rule_is_documented():
    text = (ROOT / "docs" / "rules.md").read_text(encoding="utf-8")
    assert [name for name in Rules.model_fields if f"`{name}`" not in text] == []
