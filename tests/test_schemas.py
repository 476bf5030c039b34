import json
import runpy
import tomllib
from pathlib import Path

import jsonschema
import pyarrow.parquet as pq
import pytest

import ridebench
from ridebench.instance.catalogue import published_recipes

ROOT = Path(__file__).parents[1]


def schema(name):
    return json.loads((ROOT / "schemas" / f"{name}.schema.json").read_text())


def test_the_schemas_are_up_to_date():
    """If not, run scripts/write_schemas.py."""
    current = runpy.run_path(str(ROOT / "scripts" / "write_schemas.py"))["schemas"]()
    assert current == {
        path.name: json.loads(path.read_text()) for path in (ROOT / "schemas").iterdir()
    }


def test_an_instance_and_a_run_conform(built, tmp_path):
    ridebench.evaluate(built, episodes=2, out=tmp_path)
    jsonschema.validate(json.loads((built.path / "manifest.json").read_text()), schema("manifest"))
    jsonschema.validate(json.loads((tmp_path / "results.json").read_text()), schema("results"))
    files = [*built.path.glob("*.parquet"), *tmp_path.glob("*.parquet")]
    tables = {file.stem: pq.read_table(file).slice(0, 50).to_pylist() for file in files}
    jsonschema.validate(tables, schema("tables"))
    tables["vehicles"][0]["charge"] = 1.5
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(tables, schema("tables"))


@pytest.mark.parametrize("name", published_recipes())
def test_a_published_recipe_conforms(name):
    recipe = json.loads(
        json.dumps(tomllib.loads(published_recipes()[name].read_text()), default=str)
    )
    jsonschema.validate(recipe, schema("recipe"))
    assert recipe["name"] == name
