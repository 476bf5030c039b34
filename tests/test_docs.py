"""Checks what the manual covers. MkDocs checks its links, and test_examples.py its examples."""

import re
from pathlib import Path

import griffe
import pytest

import ridebench
from ridebench.instance.rules import Rules
from ridebench.recipes.recipe import load_recipe
from ridebench.scoring.suite import read_suite

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
API = re.findall(r"(?m)^::: ridebench\.(.*)", (ROOT / "docs/reference/api.md").read_text("utf-8"))
CONSTRUCTED = (
    "AgentPolicy",
    "LinearProgram",
    "ParallelPolicy",
    "RebalancingPolicy",
    "Simulator",
)
NEVER_RAISE = ("compiled",)


def blocks(page, language):
    pattern = rf'(?ms)^```{language}(?: title="[^"]+")?\n(.*?)^```'
    return re.findall(pattern, page.read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def package():
    """The package as the site reads it."""
    extensions = griffe.load_extensions(str(ROOT / "scripts/api_reference.py"))
    return griffe.load(
        "ridebench",
        search_paths=[ROOT / "builder"],
        extensions=extensions,
        docstring_parser="google",
    )


def public_parts(found):
    """A function, or a class and its public members."""
    members = found.members.values() if found.is_class else []
    return [found, *(one for one in members if not one.name.startswith(("_", "model_")))]


def section(found, kind):
    parsed = found.docstring.parsed if found.docstring else []
    return [entry for one in parsed if one.kind.value == kind for entry in one.value]


def unexplained(found):
    """What the docstrings of a function, or of a class and its members, leave out."""
    fields = {one.name for one in section(found, "attributes")}
    for part in public_parts(found):
        if not part.docstring and part.name not in fields:
            yield f"{part.name}: no docstring"
        if part.is_function:
            explained = {one.name.lstrip("*") for one in section(part, "parameters")}
            taken = {one.name for one in part.parameters} - {"self", "cls"}
            for name in sorted(taken ^ explained):
                yield f"{part.name}: the signature and `Args:` differ in {name}"
            if str(part.returns) != "None" and not section(part, "returns"):
                yield f"{part.name}: no `Returns:`"
    if found.name in CONSTRUCTED:
        explained = section(found, "parameters") + section(found["__init__"], "parameters")
        for name in {one.name for one in found.parameters} - {"self", *(e.name for e in explained)}:
            yield f"{found.name}: `Args:` leaves out {name}"
    if found.is_function and found.name not in NEVER_RAISE and not section(found, "raises"):
        yield f"{found.name}: no `Raises:`"


@pytest.mark.parametrize("name", API)
def test_a_public_name_explains_its_arguments_result_and_errors(name, package):
    assert list(unexplained(package[name])) == []


def test_the_api_page_has_every_public_name_and_the_classes_that_they_return(package):
    ours = {
        name
        for name, one in package.members.items()
        if one.is_alias and one.target_path.startswith("ridebench.") and one.is_class
    }
    returned = {
        word
        for name in API
        for part in public_parts(package[name])
        if not part.is_class
        for word in re.findall(r"\w+\b(?!\()", str(part.annotation))
        if word in ours
    }
    assert {"Run", "Task", "Vehicles"} <= returned
    assert {*ridebench.__all__, *returned} - {"__version__"} - set(API) == set()


def test_every_rule_is_documented():
    text = (ROOT / "docs/reference/rules.md").read_text(encoding="utf-8")
    assert [name for name in Rules.model_fields if f"`{name}`" not in text] == []


@pytest.mark.parametrize(
    "text", [pytest.param(text, id=page.name) for page in PAGES for text in blocks(page, "toml")]
)
def test_an_example_recipe_or_suite_is_valid(text, tmp_path):
    (file := tmp_path / "example.toml").write_text(text, encoding="utf-8")
    assert read_suite(file) if "tasks = " in text else "default" in load_recipe(file, {}).settings


def test_the_example_policy_runs_where_nodes_are_not_sectors(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    code = blocks(ROOT / "docs/reference/policies.md", "python")[0]
    exec(code.replace("manhattan-zones-2018", "manhattan-grid-2009"), {"__name__": "example"})
    assert "manhattan-grid-2009-v1" in capsys.readouterr().out


def test_the_readmes_links_lead_to_files():
    links = re.findall(r"\]\((?!https?:)([^)]*)\)", (ROOT / "README.md").read_text("utf-8"))
    assert "docs/tutorial.md" in links
    assert [link for link in links if not (ROOT / link).is_file()] == []


def test_the_citation_names_this_version():
    assert f"version: {ridebench.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
