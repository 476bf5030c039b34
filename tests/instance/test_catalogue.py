"""The id and the terms, which no digest covers."""

import json
import shutil

import pytest

import ridebench
from ridebench.instance.storage import task_digest

PUBLISHED = "chicago-areas-2022-v1"
CHICAGO = (
    "This site provides applications using data that has been modified for use from its original "
    "source, www.cityofchicago.org, the official website of the City of Chicago. The City of "
    "Chicago makes no claims as to the content, accuracy, timeliness, or completeness of any of "
    "the data provided at this site. The data provided at this site is subject to change at any "
    "time. It is understood that the data provided at this site is being used at one's own risk."
)
ODBL = "https://opendatacommons.org/licenses/odbl/1-0/"


def stored(folder, name="manifest.json"):
    return json.loads((folder / name).read_text(encoding="utf-8"))


def edit(folder, **changes):
    (folder / "manifest.json").write_text(json.dumps(stored(folder) | changes))
    return ridebench.load(folder)


@pytest.fixture
def published_copy(tmp_path):
    return shutil.copytree(ridebench.load(PUBLISHED).path, tmp_path / PUBLISHED)


def test_a_local_build_does_not_take_a_published_id(build_town):
    local = build_town(name="chicago-areas-2022")
    assert local.id == stored(local.path)["id"] == f"chicago-areas-2022-local-{local.digest[:8]}-v1"


def test_a_manifest_that_claims_one_opens_under_its_own(built, copied, tmp_path):
    claiming = edit(copied, id=PUBLISHED)
    assert claiming.id == f"chicago-areas-2022-local-{built.digest[:8]}-v1"
    assert (claiming.task().digest, ridebench.validate(claiming)) == (built.task().digest, [])
    exported = ridebench.export(claiming, tmp_path / "export")
    assert stored(exported, "rules.json")["instance"] == claiming.id
    child = ridebench.generate(claiming, tmp_path / "child")
    child = edit(child.path, generated_from={"id": PUBLISHED, "digest": built.digest})
    assert child.manifest["generated_from"]["id"] == claiming.id


def test_a_copy_keeps_the_id_until_its_rules_change(published_copy):
    copy = ridebench.load(published_copy)
    assert copy.id == PUBLISHED
    rules = copy.task().rules.model_copy(update={"max_wait_s": 3000})
    easier = edit(
        published_copy,
        settings={"default": rules.model_dump()},
        tasks={"default": task_digest(copy.digest, rules)},
    )
    assert easier.id == f"chicago-areas-2022-local-{copy.digest[:8]}-v1"
    run = ridebench.evaluate(easier, "vfa", episodes=1)
    assert run.results["transfers"] == {"vfa": f"{PUBLISHED}:default"}


@pytest.mark.parametrize(
    ("name", "notice"),
    [
        (PUBLISHED, CHICAGO),
        ("chicago-grid-2022-v1", CHICAGO),
        ("manhattan-grid-2009-v1", ODBL),
        ("nyc-grid-2009-v1", ODBL),
    ],
    ids=lambda text: text[:21],
)
def test_published_instances_hold_their_notices(name, notice):
    assert stored(ridebench.load(name).path)["terms"].count(notice) == 1


def test_notices_travel_even_from_a_manifest_that_lacks_them(published_copy, tmp_path):
    older = edit(published_copy, terms="")
    generated = ridebench.generate(older, tmp_path / "generated", episodes=1)
    exported = ridebench.export(older, tmp_path / "export", episodes=1)
    assert stored(generated.path)["terms"] == stored(exported, "rules.json")["terms"] == CHICAGO


def test_a_recipe_of_ones_own_gets_the_notices_of_its_sources(built, build_town, street_town):
    assert built.manifest["terms"] == ""
    terms = stored(build_town(street_town, network__kind="streets", terms="Mine.").path)["terms"]
    assert terms.startswith("Mine. ")
    assert ODBL in terms
