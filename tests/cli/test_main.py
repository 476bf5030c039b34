import json
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from ridebench.cli.main import main

MANHATTAN = "manhattan-zones-2018-v1"
CHATTY = """
import ridebench

class Chatty(ridebench.Policy):
    def decide(self, state):
        print("thinking")
        return state.options().take()

class Broken(ridebench.Policy):
    def decide(self, state):
        return 1 / 0
"""


@pytest.fixture
def cli(town, tmp_path, monkeypatch):
    """Runs a command line in a scratch folder. TOWN stands for the town's recipe and files."""
    monkeypatch.chdir(tmp_path)
    recipe, inputs = town
    files = shlex.join(map(str, [recipe, "--trips", inputs["trips"], "--zones", inputs["zones"]]))

    def run(line, code=0):
        words = shlex.split(line.replace("TOWN", files))
        result = CliRunner().invoke(main, words, catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return run


def test_from_trips_to_a_verified_score(cli):
    assert "vehicles=7" in cli("build TOWN --out I --set fleet=7").stdout
    assert "I is valid" in cli("validate I").stdout
    table = cli("evaluate I --out R").stdout
    assert [line.split()[0] for line in table.splitlines()[2:5]] == ["random", "nearest", "myopic"]
    assert cli("verify R").stdout.splitlines()[1:] == table.splitlines()[1:]
    assert "foresight unchecked" in cli("verify --instance I --events R/events.parquet").stdout


def test_the_main_job_on_real_trips(cli, real_data):
    trips, zones = real_data / "nyc/yellow_1in1000/*2018*", real_data / "nyc/zones/taxi_zones.zip"
    cli(
        f"build manhattan-zones-2018 --trips '{trips}' --zones '{zones}' --set sample=0.001 --out I"
    )
    results = json.loads(cli("evaluate I --out R --episodes 5 --json").stdout)
    assert results["digest"] == json.loads(cli(f"info {MANHATTAN} --json").stdout)["digest"]
    assert json.loads(cli("verify R --json").stdout)["policies"] == results["policies"]


def test_json_is_all_that_stdout_holds(cli, tmp_path):
    (tmp_path / "mine.py").write_text(CHATTY)
    assert MANHATTAN in [row["id"] for row in json.loads(cli("list --json").stdout)]
    generated = json.loads(
        cli(f"generate {MANHATTAN} --out G --episodes 1 --vehicles 3 --json").stdout
    )
    assert generated["settings"]["default"]["vehicles"] == 3
    assert (
        "travel.parquet"
        in json.loads(cli("export G --out E --format parquet --json").stdout)["files"]
    )
    results = json.loads(cli("evaluate G --out R --policy mine.py:Chatty --json").stdout)
    assert results["policies"]["Chatty"]["share"]["mean"] == 0


def test_a_failing_policy_or_check_exits_with_1(cli, tmp_path, copied):
    (tmp_path / "mine.py").write_text(CHATTY)
    result = cli(f"evaluate {copied} --out R --policy mine.py:Broken --policy myopic", 1)
    assert "Broken (4 failed)" in result.stdout
    assert 'mine.py", line 11' in result.stderr
    (tmp_path / "log.csv").write_text(
        "episode,vehicle,time_s,decided_s,kind,node,request\n0,0,0,0,pickup,0,0"
    )
    assert "NOT VERIFIED" in cli(f"verify --instance {copied} --events log.csv", 1).stdout
    (copied / "arcs.parquet").unlink()
    assert "arcs.parquet is missing" in cli(f"validate {copied}", 1).stdout


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("info manhatan-zones-2018", f"Did you mean '{MANHATTAN}'"),
        ("validate .", "not an instance"),
        ("build manhattan-zone-2018 --out I", "Did you mean 'manhattan-zones-2018'"),
        ("build TOWN --out I --trips absent.parquet", "absent.parquet"),
        ("build TOWN --out I --zones absent.zip", "absent.zip"),
        ("build TOWN --out I --set flet=3", "Did you mean 'fleet'"),
        ("build TOWN --out I --set dates=[2019-01-01,2019-01-31]", "2021-02-01"),
        ("build TOWN --out I --set area=Middle", "Centre"),
        (f"evaluate {MANHATTAN} --out R --setting defualt", "Did you mean 'default'"),
        (f"evaluate {MANHATTAN} --out R --policy neerest", "Did you mean 'nearest'"),
        (f"evaluate {MANHATTAN} --out R --episodes 31", "stores 30"),
        (f"evaluate {MANHATTAN} --out R --jobs 0", "jobs is 0"),
        (f"export {MANHATTAN} --out E --format xlsx", "csv, parquet"),
        (f"generate {MANHATTAN} --out .", "current folder"),
        ("verify", "--instance and --events"),
        ("verify nowhere", "not a run"),
        (f"verify --instance {MANHATTAN} --events absent.csv", "absent.csv"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(cli, tmp_path, line, message):
    assert message in cli(line, 2).stderr
    assert list(tmp_path.iterdir()) == []


def test_trained_weights_are_evaluated_by_name(cli, built):
    policy = json.loads(cli(f"train {built.path} --policy vfa --out W --episodes 2 --json").stdout)[
        "policy"
    ]
    assert (
        cli(f"evaluate {built.path} --policy {policy} --out R")
        .stdout.splitlines()[2]
        .startswith("vfa@W ")
    )
    assert "ridebench train" in cli(f"evaluate {built.path} --policy vfa --out S", 2).stderr


def test_help_waits_for_no_large_library():
    code = "import sys, ridebench.cli.main; print(sys.modules.keys() & {'numpy', 'pydantic'})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_set_changes_the_task_of_each_command(cli):
    given = f"{MANHATTAN} --set vehicles=70 --set relocation=none --episodes 1 --json"
    setting = "default[relocation=none,vehicles=70]"
    for command in ("evaluate --policy nearest --out run", "bound --bound serve-all"):
        assert json.loads(cli(f"{command} {given}").stdout)["setting"] == setting
    cli(f"export {given} --out files")
    assert json.loads(Path("files/rules.json").read_text())["setting"] == setting
    cli(f"train {given} --policy vfa --out w.npz")
    run = json.loads(cli(f"evaluate {given} --policy vfa@w.npz --out own").stdout)
    assert run["transfers"] == {}


def test_a_sweep_takes_lists_among_its_values_and_names_a_bad_one(cli):
    line = f"sweep {MANHATTAN} --policy nearest --episodes 1 --out study --json --vary"
    curves = "recharge_curve=[],[[80,40],[100,150]]"
    found = json.loads(cli(f"{line} 'max_wait_s = 300, null' --vary {curves}").stdout)
    assert found["grid"] == {
        "max_wait_s": [300, None],
        "recharge_curve": [[], [[80, 40], [100, 150]]],
    }
    assert "is not KEY=A,B,C" in cli(f"{line} vehicles", 2).stderr
    assert "cell vehicles=x" in cli(f"{line} vehicles=3,x", 2).stderr


def test_disruptions_are_varied_as_lists_of_tables_and_a_cells_name_is_its_task(
    cli, built, one_reference
):
    rough = "[{demand=2, sectors=[0, 1]}, {speed=.5, until_s=null}]"
    common = "--set patience_s=600 --episodes 1 --json"
    sweep = f"sweep {built.path} --vary 'disruptions=[],{rough}' --policy myopic --out S {common}"
    calm, swept = json.loads(cli(sweep).stdout)["cells"]
    score = f"score myopic --task '{built.path}:{swept['setting']}' --out C --episodes 1 --json"
    (scored,) = json.loads(cli(score).stdout)["tasks"]
    disruptions = [{"demand": 2, "sectors": [0, 1]}, {"speed": 0.5}]
    task = built.task().replace(patience_s=600, disruptions=disruptions)
    assert swept["task_digest"] == scored["task_digest"] == task.digest != calm["task_digest"]
    assert swept["policies"]["myopic"]["reward"] == scored["policies"]["submitted-myopic"]["reward"]
    assert "speed x0.5" in cli("report S --out S.md").stdout
    assert [run.name for run in Path("C/runs").iterdir()] == [
        f"{built.id}--default-{task.digest[:12]}"
    ]
