"""Write schemas/ from the classes that read and write those files."""

import json
import math
from pathlib import Path

from ridebench.instance.manifest import Manifest
from ridebench.instance.rules import Rules
from ridebench.instance.tables import EVENT_KINDS, FITTED_TABLES, NETWORK_TABLES, TABLES
from ridebench.recipes.recipe import Recipe
from ridebench.scoring.board_results import BoardResults
from ridebench.scoring.isolation.protocol import COLUMNS, PROTOCOL, Reply
from ridebench.scoring.results import MISHAPS, Results
from ridebench.scoring.suite import Suite
from ridebench.scoring.suite_results import Scores
from ridebench.scoring.sweep_results import SweepResults
from ridebench.verifier.measures import TAKEN_OVER

DIALECT = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
TYPES = {"int32": "integer", "float64": "number", "string": "string", "id": ["integer", "string"]}
RUN_TABLES = {
    "episodes": {
        "policy": {"type": "string"},
        **{name: {"type": "integer"} for name in ("episode", "vehicles", "requests", "served")},
        **{name: {"type": "number"} for name in ("reward", "offered", "share", "empty_km")},
        **{name: {"type": "number"} for name in ("daily_reward", "km")},
        **{name: {"type": ["number", "null"]} for name in TAKEN_OVER},
        **{name: {"type": "integer"} for name in MISHAPS},
        "cpu_seconds": {"type": ["number", "null"]},
        "failure": {"type": "string"},
    },
    "events": {
        "policy": {"type": "string"},
        **{name: {"type": "integer"} for name in ("episode", "vehicle", "time_s", "decided_s")},
        "kind": {"enum": list(EVENT_KINDS)},
        "node": {"type": "integer"},
        "request": {"type": ["integer", "null"]},
    },
}


def column_schema(column):
    schema = {"type": TYPES[column.dtype], "description": column.meaning}
    if column.dtype in ("int32", "float64"):
        limits = {"minimum": column.least, "maximum": column.most}
        schema |= {key: limit for key, limit in limits.items() if math.isfinite(limit)}
    return schema


def tables_schema():
    """A schema for a row of each Parquet table, of instances and of runs."""
    tables = {
        name: {key: column_schema(column) for key, column in columns.items()}
        for name, columns in TABLES.items()
    }
    rows = {
        name: {"type": "object", "properties": columns, "required": list(columns)}
        for name, columns in (tables | RUN_TABLES).items()
    }
    return {
        "title": "Tables",
        "description": "Parquet tables by name, each as a list of rows.",
        "type": "object",
        "properties": {n: {"type": "array", "items": {"$ref": f"#/$defs/{n}"}} for n in rows},
        "additionalProperties": False,
        "$defs": rows,
    }


def recipe_schema():
    schema = Recipe.model_json_schema()
    # A setting without `vehicles` takes the recipe's fleet.
    del schema["$defs"]["Setting"]["required"]
    # With `like`, `hires` may hold only the keys that change.
    del schema["$defs"]["Hires"]["required"]
    like = {"type": "string", "description": "An earlier setting whose rules this starts from."}
    schema["$defs"]["Setting"]["properties"]["like"] = like
    return schema


def record(properties):
    return {"type": "object", "properties": properties, "required": list(properties)}


def by_column(columns):
    return record({name: {"type": "array", "items": item} for name, item in columns.items()})


def state_column(name):
    if name == "requests":
        return {"type": "array", "items": {"type": "integer"}}
    return {"type": "number" if name in ("charge", "fare", "reward") else "integer"}


def protocol_schema():
    """The evaluator's three messages, which may gain keys, and the reply."""
    whole, reply, rules = {"type": "integer"}, Reply.model_json_schema(), Rules.model_json_schema()
    parts = reply.pop("$defs") | rules.pop("$defs")
    tables = {
        name: by_column({key: column_schema(column) for key, column in TABLES[name].items()})
        for name in (*NETWORK_TABLES, "stations", *FITTED_TABLES)
    }
    state = {
        table: by_column({name: state_column(name) for name in names})
        for table, names in COLUMNS.items()
    }
    contents = {
        "task": {
            "protocol": {"const": PROTOCOL},
            "rules": rules,
            **{"horizon_s": whole, "start_s": whole, "scale": {"type": "number"}},
            "tables": record(tables),
        },
        "episode": {"seed": {"type": "string", "pattern": "^[0-9a-f]{32}$"}},
        "state": {"time_s": whole, **state, "capacity": {"type": "array", "items": whole}},
    }
    messages = {name: record({"type": {"const": name}} | keys) for name, keys in contents.items()}
    return {
        "title": "Protocol",
        "description": "A line between the evaluator and a submission.",
        "oneOf": [{"$ref": f"#/$defs/{name}"} for name in (*messages, "reply")],
        "$defs": parts | messages | {"reply": reply},
    }


def schemas():
    """Each file's name and content."""
    contents = {
        "manifest": Manifest.model_json_schema(),
        "recipe": recipe_schema(),
        "results": Results.model_json_schema(),
        "scores": Scores.model_json_schema(),
        "board": BoardResults.model_json_schema(),
        "sweep": SweepResults.model_json_schema(),
        "suite": Suite.model_json_schema(),
        "protocol": protocol_schema(),
        "tables": tables_schema(),
    }
    return {f"{name}.schema.json": DIALECT | schema for name, schema in contents.items()}


if __name__ == "__main__":
    for name, schema in schemas().items():
        path = Path(__file__).resolve().parents[1] / "schemas" / name
        path.write_text(json.dumps(schema, indent=2) + "\n", encoding="utf-8")
