import hashlib
import json
import shutil
from pathlib import Path

import jsonschema
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import ridebench
from ridebench import InputError
from ridebench.cli.main import main
from ridebench.engine.simulator import Engine
from ridebench.policies.registry import weights_of
from ridebench.policies.simple import Nearest
from ridebench.policies.training.weights import read_weights, write_weights
from ridebench.scoring.mean_measures import measures_by_policy
from ridebench.scoring.results import MEASURES, episode_result
from ridebench.scoring.suite import read_suite

ROOT = Path(__file__).parents[2]
TASKS = ["manhattan-zones-2018-v1", "chicago-areas-2022-v1:default"]


@pytest.fixture(scope="module")
def scored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scored") / "out"
    file = tmp_path_factory.mktemp("entry") / "policy.py"
    file.write_text((ROOT / "examples/eager.py").read_text() + "Eager.training_cpu_s = 5400\n")
    policy = f"{file}:Eager"
    return folder, ridebench.score(policy, folder, name="<mine>", tasks=TASKS, episodes=3)


def test_the_figures_are_those_of_the_episodes(scored):
    folder, card = scored
    rows = pd.read_parquet(folder / "episodes.parquet")
    shares = rows.pivot_table("share", "episode", "policy")
    results = json.loads((folder / "results.json").read_text())
    lead = stats.ttest_rel(shares["<mine>"], shares["myopic"]).confidence_interval()
    assert results == card.results
    assert results["suite"]["<mine>"]["mean"] == pytest.approx(shares["<mine>"].mean())
    assert [results["differences"]["myopic"][end] for end in ("low", "high")] == pytest.approx(lead)
    assert results["rank"] <= shares.mean().rank(ascending=False)["<mine>"]
    assert f"rank {results['rank']} of 9" in str(card)
    jsonschema.validate(results, json.loads((ROOT / "schemas/scores.schema.json").read_text()))


def test_the_measures_beside_the_share_are_means_over_the_tasks(scored, tmp_path):
    folder, card = scored
    rows = card.episodes.rename(columns={"cpu_seconds": "daily_cpu_s"})
    keys = ["service_rate", "mean_wait_s", "p90_wait_s", "empty_km", "daily_cpu_s"]
    means = rows.groupby(["policy", "instance"])[keys].mean().groupby("policy").mean()
    shown = ridebench.report(folder, tmp_path / "r.csv").results["leaderboards"][0]["policies"]
    for found in (card.results["measures"], {row["policy"]: row for row in shown}):
        table = pd.DataFrame(found).T.loc[means.index, keys]
        assert table.to_numpy(float) == pytest.approx(means.to_numpy())
        assert [found[name]["training_cpu_s"] for name in ("<mine>", "myopic")] == [5400, None]
    (line,) = (line for line in str(card).splitlines() if line.endswith("5,400"))
    assert f"{100 * means.service_rate['<mine>']:.1f}" in line.split()
    assert max(map(len, str(card).splitlines())) <= 100


def test_a_references_training_time_is_that_of_its_weights(tmp_path, monkeypatch):
    card, arrays = read_weights(weights_of("vfa", ridebench.load(TASKS[0]).task()))
    write_weights(tmp_path / "w", card.model_copy(update={"training_cpu_s": 77.0}), arrays)
    monkeypatch.setattr(
        "ridebench.scoring.contest.weights_of", lambda name, _: name == "vfa" and tmp_path / "w"
    )
    (task,) = ridebench.score("exec:true", tasks=TASKS[0], episodes=1).results["tasks"]
    assert task["training_cpu_s"] == {"vfa": 77}
    run = ridebench.evaluate(TASKS[0], [f"vfa@{tmp_path / 'w'}", "myopic"], episodes=1)
    assert run.results["training_cpu_s"] == {"vfa@w": 77}


@pytest.mark.parametrize(
    "stated", ["2 h", -1, float("nan"), True, 2**1024], ids=lambda v: str(v)[:9]
)
def test_a_training_time_that_is_none_is_refused(built, stated):
    with pytest.raises(InputError, match=r"Mine\.training_cpu_s is .* as a number"):
        ridebench.evaluate(built, type("Mine", (Nearest,), {"training_cpu_s": stated}))


def test_cpu_time_is_for_a_day_of_a_longer_episode():
    idle = dict.fromkeys(MEASURES, 0) | {"episode": 0, "cpu_seconds": 12}
    rows = [idle | {"policy": "idle"}, idle | {"policy": "busy", "reward": 8, "daily_reward": 2}]
    found = measures_by_policy([list(map(episode_result, rows))], [{}])
    assert [one.daily_cpu_s for one in found.values()] == [3, 3]


@pytest.mark.parametrize("whose", [None, "<mine>", "vfa", "rank", "measures"])
def test_verify_finds_a_changed_figure(scored, tmp_path, whose):
    folder = shutil.copytree(scored[0], tmp_path / "copy")
    rows = pd.read_parquet(folder / "episodes.parquet")
    rows.loc[rows.policy == whose, "served"] += 1
    rows.to_parquet(folder / "episodes.parquet")
    if whose in (changes := {"rank": 7, "measures": {}}):
        (folder / "results.json").write_text(
            json.dumps(scored[1].results | {whose: changes[whose]})
        )
    problems = ridebench.verify(folder).problems
    assert problems == [] if whose is None else whose in problems[0]


@pytest.mark.parametrize(
    "change", [{"digest": "0" * 64}, {"secret_sha256": "0" * 64}, {"name": "x"}]
)
def test_results_that_contradict_themselves_are_refused(scored, tmp_path, change):
    (tmp_path / "results.json").write_text(json.dumps(scored[1].results | change))
    with pytest.raises(InputError, match="Restore the file"):
        ridebench.verify(tmp_path)


def test_a_file_put_among_the_runs_is_never_overwritten(scored, tmp_path):
    folder = shutil.copytree(scored[0], tmp_path / "copy")
    (next(folder.glob("runs/*")) / "notes").touch()
    with pytest.raises(InputError, match="never overwritten"):
        ridebench.score("myopic", folder, overwrite=True)


def test_stored_references_are_not_run_again(monkeypatch):
    played, run = [], Engine.run
    monkeypatch.setattr(Engine, "run", lambda *given: played.append(given) or run(*given))
    results = ridebench.score("vfa", tasks=TASKS[0], episodes=2).results
    assert len(played) == 2
    assert (results["name"], results["differences"]["vfa"]["high"]) == ("submitted-vfa", 0)


def test_a_reference_that_was_trained_on_another_task_is_marked(tmp_path):
    smaller = ridebench.generate(TASKS[0], tmp_path, vehicles=5, episodes=1)
    (task,) = ridebench.score("nearest", tasks=smaller).results["tasks"]
    assert task["transfers"] == {"vfa": f"{TASKS[0]}:default"}


def test_a_secret_gives_all_policies_the_same_hidden_days(built, tmp_path):
    def score(policy, secret, out=None):
        (tmp_path / "secret").write_text(secret)
        return ridebench.score(
            policy, out, tasks=built, episodes=2, secret_file=tmp_path / "secret"
        )

    def days(card):
        (offered,) = set(card.episodes.groupby("policy").offered.agg(tuple))
        return set(offered)

    first = score("random", "open sesame, please", tmp_path / "out")
    public = set(ridebench.evaluate(built, "random", episodes=2).episodes.offered)
    assert days(first) == days(score("nearest", "open sesame, please"))
    assert len(days(first) | days(score("nearest", "sixteen letters!")) | public) == 6
    assert first.results["differences"]["random"]["mean"] == 0
    assert first.results["secret_sha256"] == hashlib.sha256(b"open sesame, please").hexdigest()
    assert first.results["tasks"][0]["seed"] is None
    assert {file.name for file in (tmp_path / "out").rglob("*")} == {
        "results.json",
        "episodes.parquet",
    }
    with pytest.raises(InputError, match=r"under 16 bytes.*openssl rand"):
        score("random", "fifteen letters" + 9 * "\n")


def test_a_suite_file_finds_folders_beside_it(copied, tmp_path):
    (tmp_path / "suite.toml").write_text(f'tasks = ["copy:default", "{TASKS[0]}:pool"]', "utf-16")
    names = [task.name for task in read_suite(tmp_path / "suite.toml")]
    assert names == ["town-v1:default", f"{TASKS[0]}:pool"]


def test_a_suite_file_holds_rules_episodes_and_limits_which_flags_replace(
    copied, tmp_path, one_reference
):
    (suite := tmp_path / "suite.toml").write_text(
        'tasks = ["copy", {task = "copy", episodes = 1, set = {vehicles = 2, epoch_s = 900}}]\n'
        "episodes = 2\nset = {epoch_s = 600}\nlimits = {decision_limit = 7, start_limit = 99}"
    )
    words = ["score", "nearest", "--suite", suite, "--out", tmp_path / "out", "--json"]
    words += ["--start-limit", "88"]
    results = json.loads(CliRunner().invoke(main, list(map(str, words))).stdout)
    assert [(task["setting"], task["episodes"]) for task in results["tasks"]] == [
        ("default[epoch_s=600]", 2),
        ("default[epoch_s=900,vehicles=2]", 1),
    ]
    assert list(results["limits"].values()) == [88, 7, 600, 4096]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("decision_limit = 1", "Did you mean 'limits.decision_limit'"),
        ("limits = {memory_limit = 0}", "limits.memory_limit is 0"),
        ("episodes = 1.5", "episodes is 1.5"),
        ("set = {vehicle = 3}", "Did you mean 'vehicles'"),
    ],
)
def test_a_fault_in_a_suite_file_is_named(tmp_path, text, message):
    (tmp_path / "suite.toml").write_text(f'tasks = ["{TASKS[0]}"]\n{text}')
    with pytest.raises(InputError, match=f"suite.toml: .*{message}"):
        read_suite(tmp_path / "suite.toml")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tasks": []}, "No task"),
        ({"tasks": [TASKS[0], f"{TASKS[0]}:default"]}, "given twice"),
        ({"tasks": f"{TASKS[0]}:pol"}, "Did you mean 'pool'"),
        ({"tasks": TASKS, "suite": "v1"}, "Give only one"),
        ({"suite": "none.toml"}, "no suite file"),
        ({"name": "myopic"}, "reference policy"),
        ({"decision_limit": 0}, "decision_limit is 0"),
        ({"episodes": 31}, "stores 30"),
    ],
)
def test_bad_arguments_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        ridebench.score("myopic", **keys)


def test_the_command_goes_on_after_a_failure_and_exits_with_1(built, tmp_path):
    words = ["score", "exec:false", "--task", str(built.path), "--out", str(tmp_path), "--json"]
    result = CliRunner().invoke(main, words)
    assert result.exit_code == 1
    assert json.loads(result.stdout)["suite"]["false"]["mean"] == 0
    assert "ended with the exit code 1" in result.stderr
    assert ridebench.verify(tmp_path).ok


def test_the_papers_tasks_are_a_suite_by_name():
    tasks = ridebench.score("myopic", suite="papers", episodes=1).results["tasks"]
    assert [task["setting"].partition("-")[0] for task in tasks] == ["paper"] * 5
