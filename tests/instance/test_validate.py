import hashlib
import json
import struct

import pandas as pd
import pytest

import ridebench
from ridebench.instance.rules import Rules
from ridebench.instance.storage import table_entry, task_digest
from support.instances import make_instance, table


def rewrite(change):
    return lambda path: change(pd.read_parquet(path)).to_parquet(path, index=False)


DAMAGE = {
    "missing": (lambda path: path.unlink(), "is missing"),
    "cut off": (lambda path: path.write_bytes(path.read_bytes()[:-100]), "cut off"),
    "empty": (lambda path: path.write_bytes(b""), "cut off"),
    "one value": (rewrite(lambda t: t.assign(fare=t.fare + 0.01 * (t.index == 9))), "digest"),
    "one row": (rewrite(lambda t: t.iloc[1:]), "rows, not"),
    "order": (rewrite(lambda t: t.iloc[::-1]), "digest"),
    "a null": (rewrite(lambda t: t.assign(fare=t.fare.where(t.index > 0))), "empty values"),
    "a column": (rewrite(lambda t: t.drop(columns="fare")), "must have the columns"),
}


@pytest.mark.parametrize("name", DAMAGE)
def test_a_damaged_table_is_named_and_never_scored(copied, name):
    damage, message = DAMAGE[name]
    damage(copied / "requests.parquet")
    (problem,) = ridebench.validate(copied)
    assert "requests.parquet" in problem
    assert message in problem
    with pytest.raises(ridebench.InputError, match=message):
        ridebench.evaluate(copied, "myopic")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.update(format=3, novelty=1), "format 3, which is newer"),
        (lambda m: m["episodes"].update(seed=5), "digest does not match"),
        (lambda m: m["settings"]["default"].update(seats=9), "'default' has changed"),
        (lambda m: m["settings"]["default"].update(vehicles=99), "only 5 are stored"),
        (lambda m: m.pop("fit"), "'fit' is missing"),
    ],
)
def test_a_changed_manifest_is_caught(copied, change, message):
    manifest = json.loads((copied / "manifest.json").read_text())
    change(manifest)
    (copied / "manifest.json").write_text(json.dumps(manifest))
    assert message in ridebench.validate(copied)[0]


def test_a_task_is_not_taken_for_an_instance(built):
    with pytest.raises(ridebench.InputError, match="is a task, not an instance"):
        ridebench.validate(built.task())


def test_the_same_values_in_other_bytes_are_valid(copied):
    path = copied / "requests.parquet"
    pd.read_parquet(path).astype({"origin": "int64"}).to_parquet(path, row_group_size=50)
    assert ridebench.validate(copied) == []


@pytest.mark.parametrize(
    ("requests", "message"),
    [
        ([(0, 0, 9, 1, 5)], "'destination' must lie from 0 to 3"),
        ([(0, 1, 1, 1, 5)], "starts and ends at one node"),
        ([(9, 0, 1, 1, 5), (8, 0, 1, 1, 5)], "in order"),
        ([(3600, 0, 1, 1, 5)], "outside the test episodes"),
    ],
)
def test_nonsense_with_a_matching_digest_is_caught(tmp_path, requests, message):
    assert message in ridebench.validate(make_instance(tmp_path, requests, [(0, 1)]))[0]


def test_a_digest_is_of_the_documented_encoding():
    encoded = b"passengers:int32:2\n" + struct.pack("<2i", 1, 2)
    encoded += b"share:float64:2\n" + struct.pack("<2d", 0.75, 0.25)
    entry = table_entry("parties", table("parties", [(1, 0.75), (2, 0.25)]))
    assert entry.digest == hashlib.sha256(encoded).hexdigest()


def test_a_task_digest_leaves_out_rules_at_their_defaults():
    expected = hashlib.sha256(b'{"instance":"abc","rules":{"seats":6,"vehicles":3}}').hexdigest()
    assert task_digest("abc", Rules(vehicles=3, seats=6, epoch_s=120)) == expected
