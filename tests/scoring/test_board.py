"""A board of many entries: failures, adding to it, hidden days, and playing it again."""

import base64
import io
import json
import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from unittest.mock import Mock

import jsonschema
import pandas as pd
import pytest
from click.testing import CliRunner

import ridebench
from ridebench import InputError
from ridebench.cli.main import main
from ridebench.engine.simulator import Engine
from ridebench.scoring import contest as contest_module
from ridebench.scoring import runner
from ridebench.scoring.contest import read_secret
from ridebench.scoring.isolation.process import Process
from ridebench.scoring.stored_board import StoredBoard

pytestmark = pytest.mark.usefixtures("one_reference")
ROOT = Path(__file__).parents[2]
ENTRY = """
import os, time
from pathlib import Path
import ridebench
{loading}

class Entry(ridebench.Policy):
    def decide(self, state):
        {deciding}
        options = state.options()
        return options.best(options.reward - {weight} * options.approach_s)
"""
IDLER = """
import os, sys
{loading}
for line in sys.stdin:
    print("@reply", '{{"rows": []}}' if '"state"' in line[:20] else "{{}}", flush=True)
"""
GREEDY = """
import json
for message in map(json.loads, sys.stdin):
    reply = {"scores": message["options"]["reward"]} if "options" in message else {}
    print("@reply", json.dumps(reply), flush=True)
"""
SUITE = 'tasks = ["town"]\nepisodes = 2\n[set]\nepoch_s = 3600\n[limits]\nmemory_limit = 900\n'
SECRET = "correct horse battery staple"
HIDDEN = {"suite": "contest.toml", "secret_file": "secret"}


def enter(team, loading="", deciding="pass", weight=0):
    file = Path("entries", team, "policy.py")
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(ENTRY.format(loading=loading, deciding=deciding, weight=weight))
    return f"{file}:Entry"


def command(team, loading=""):
    """An entry that does nothing, and starts at once even without a fork."""
    (folder := Path("entries", team)).mkdir()
    (folder / "main.py").write_text(IDLER.format(loading=loading))
    return f"exec:{sys.executable} -S {folder}/main.py"


def entry(team):
    return f"entries/{team}/policy.py:Entry"


def ranking(card):
    return {row["name"]: row for row in card.results["ranking"]}


def edit_json(file, change):
    data = json.loads(Path(file).read_text())
    change(data)
    Path(file).write_text(json.dumps(data))


@pytest.fixture(scope="module")
def scored(built, tmp_path_factory):
    """A contest's folder with a board on hidden days, and its scorecard."""
    folder = tmp_path_factory.mktemp("contest")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr("ridebench.scoring.policy_spec.suited_to", lambda task: ["myopic"])
        shutil.copytree(built.path, "town")
        Path("contest.toml").write_text(SUITE)
        Path("secret").write_text(SECRET)
        enter("ada", "hoard = b'x' * 200_000_000", "state.time_s == 3600 and time.sleep(0.05)")
        enter("cy", "import no_such_module")
        enter("di", deciding="assert state.time_s < 3600, f'I saw {state.requests.fare}'")
        return folder, ridebench.score("entries/*/policy.py:Entry", "board", **HIDDEN)


@pytest.fixture
def contest(scored, tmp_path, monkeypatch):
    """Works in a copy of that folder. Returns the label of each episode that is played."""
    monkeypatch.chdir(shutil.copytree(scored[0], tmp_path / "moved"))
    played, run = [], runner._Runner.run
    monkeypatch.setattr(
        runner._Runner, "run", lambda one, *given: played.append(one._label) or run(one, *given)
    )
    return played


def test_each_entry_gets_a_row_with_its_time_and_memory_or_its_cause(scored, built):
    folder, card = scored
    rows, episodes = ranking(card), pd.read_parquet(folder / "board/episodes.parquet")
    ada = episodes.query("policy == 'ada'")
    assert list(rows)[2:] == ["di", "cy"]
    assert rows["ada"]["score"]["mean"] == pytest.approx(ada.share.mean())
    assert ada.decisions.tolist() == [built.horizon_s // 3600 + 1] * 2
    assert rows["ada"]["decision_s"] == pytest.approx(
        ada.decision_seconds.sum() / ada.decisions.sum()
    )
    assert rows["ada"]["longest_decision_s"] >= 0.05
    assert rows["ada"]["memory_mb"] - rows["di"]["memory_mb"] == pytest.approx(200, abs=15)
    assert (rows["di"]["failed"], rows["di"]["cause"]) == (2, "raised AssertionError")
    assert (rows["cy"]["rank"], rows["cy"]["cause"]) == (None, "could not be loaded")
    assert "No module named 'no_such_module'" in str(card)
    assert card.results["limits"]["memory_limit"] == 900
    assert card.results == json.loads((folder / "board/results.json").read_text())
    jsonschema.validate(card.results, json.loads((ROOT / "schemas/board.schema.json").read_text()))


def test_nothing_that_is_published_holds_the_secret_or_an_entrys_words(scored):
    folder, card = scored
    files = [file for file in (folder / "board").rglob("*") if file.is_file()]
    texts = [str(card), card.episodes.to_csv()] + [
        pd.read_parquet(file).to_csv() if file.suffix == ".parquet" else file.read_text()
        for file in files
    ]
    seed = read_secret(folder / "secret").seed
    assert sum("I saw [" in failure for failure in card.failures) == 2
    assert [word for word in ("I saw", SECRET, str(seed)) if word in "".join(texts)] == []
    assert {file.name for file in files} == {"results.json", "episodes.parquet"}
    assert not list(folder.glob(".*"))


def test_only_what_is_new_or_changed_is_played(contest, scored):
    again = ridebench.score("entries/*/policy.py:Entry", "board", **HIDDEN)
    assert (contest, ranking(again)) == ([], ranking(scored[1]))
    added = ridebench.score(enter("bo", weight=1), "board", **HIDDEN)
    assert contest == ["bo"] * 2
    assert ranking(added).keys() == {"ada", "bo", "cy", "di", "myopic"}
    assert ranking(added)["ada"]["score"] == ranking(again)["ada"]["score"]

    contest.clear()
    enter("cy")
    Path("entries/bo/weights.txt").write_text("1")
    shutil.rmtree("board/entries/di")
    card = ridebench.score([entry("ada"), entry("bo"), entry("cy")], "board", **HIDDEN)
    assert contest == ["bo", "bo", "cy", "cy"]
    assert (card.failures, "di" in ranking(card)) == ([], False)
    assert ranking(card)["cy"]["score"] == ranking(card)["ada"]["score"]
    assert ridebench.verify("board", secret_file="secret").problems == []


@pytest.mark.parametrize("change", [lambda rows: rows[1:], lambda rows: rows.assign(km=1.0)])
def test_nothing_is_added_to_a_board_whose_last_entry_has_other_rows(contest, change):
    file = "board/entries/di/episodes.parquet"
    change(pd.read_parquet(file)).to_parquet(file)
    with pytest.raises(InputError, match=r"entries/di: .*(one row for each|not the board's)"):
        ridebench.score(enter("bo"), "board", **HIDDEN)


def test_a_link_or_a_variable_that_changes_is_a_change_of_the_entry(contest, monkeypatch):
    source, link = command("bo"), Path("entries/bo/latest")
    for name in "ab":
        link.with_name(name).write_text(name)
    for target, value, played in (("a", "1", 1), ("a", "1", 1), ("b", "1", 2), ("b", "2", 3)):
        link.unlink(missing_ok=True)
        link.symlink_to(target)
        monkeypatch.setenv("KNOB", value)
        ridebench.score([source], "own", tasks="town", episodes=1, env="KNOB")
        assert contest.count("main") == played


@pytest.mark.parametrize("keys", [{"trust": True}, {"allow": "store"}])
def test_weights_behind_a_link_or_in_a_huge_folder_are_watched(contest, monkeypatch, caplog, keys):
    monkeypatch.setattr("ridebench.scoring.isolation.entry_files._MOST_FILES", 3)
    source, weights = command("bo"), Path("store/0")
    weights.parent.mkdir()
    for name in "0123":
        weights.with_name(name).write_text("1")
    Path("entries/bo/weights").symlink_to(weights.resolve())
    for text, played in ((None, 1), (None, 1), ("22", 2)):
        if text:
            weights.write_text(text)
        ridebench.score([source], "own", tasks="town", episodes=1, **keys)
        assert contest.count("main") == played
    if "allow" in keys:
        ridebench.score([source], "own", tasks="town", episodes=1)
        assert (contest.count("main"), "'main' keeps the score" in caplog.text) == (2, True)


def test_no_entry_takes_anothers_name_and_sets_keep_their_order(contest, caplog, capsys):
    for team in ("abe", "zed"):
        enter(team, "print('hash', hash('text'))")
    with Path("entries/abe/policy.py").open("a") as file:
        file.write("Entry.name = 'zed'")
    Path("entries/yaz").mkdir()
    card = ridebench.score("entries/*/policy.py:Entry", "board", **HIDDEN)
    sources = {one["name"]: one["policy"] for one in card.results["entries"]}
    assert (sources["abe"], sources["zed"]) == (entry("abe"), entry("zed"))
    assert "entries/yaz has no policy.py" in caplog.text
    words = [sys.executable, "-S", "-c", "print('hash', hash('text'))"]
    expected = subprocess.check_output(words, env={"PYTHONHASHSEED": "0"}, text=True)
    assert capsys.readouterr().err.count(expected) == 4


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"secret_file": "contest.toml"}, "with another secret"),
        ({"secret_file": None}, "with another secret"),
        ({"decision_limit": 9}, "under other limits"),
        ({"episodes": 1}, "on other tasks, rules or episodes"),
        ({"suite": None, "tasks": "town", "episodes": 2, "memory_limit": 900}, "on other tasks"),
        ({"split": "validation"}, "on the test split"),
    ],
)
def test_another_contest_is_never_mixed_in(contest, keys, message):
    before = Path("board/results.json").read_bytes()
    with pytest.raises(InputError, match=f"{message}.*--overwrite"):
        ridebench.score(entry("ada"), "board", **HIDDEN | keys)
    assert (contest, Path("board/results.json").read_bytes()) == ([], before)


def test_starting_anew_keeps_the_references_only_on_the_same_days(contest):
    card = ridebench.score(entry("di"), "board", overwrite=True, decision_limit=9, **HIDDEN)
    assert (list(ranking(card)), contest) == (["myopic", "Entry"], ["Entry"] * 2)
    Path("secret").write_text(SECRET + "\n")
    ridebench.score(entry("di"), "board", overwrite=True, decision_limit=9, **HIDDEN)
    assert contest[2:] == ["Entry", "Entry", "myopic", "myopic"]


def test_an_entry_that_is_not_found_does_not_lose_its_score(contest, monkeypatch):
    monkeypatch.chdir("town")
    with pytest.raises(InputError, match="'ada' has a score, but"):
        ridebench.score(entry("ada"), "../board", suite="../contest.toml", secret_file="../secret")


@pytest.mark.parametrize(("secret", "replayed"), [(SECRET, 0), (SECRET + "!", 2)])
def test_an_interrupted_board_goes_on_under_the_same_secret(contest, monkeypatch, secret, replayed):
    entries = {"good": enter("bo"), "bad": entry("di")}
    with monkeypatch.context() as patch:
        patch.setattr(contest_module.Contest, "task_results", Mock(side_effect=KeyboardInterrupt))
        with pytest.raises(KeyboardInterrupt):
            ridebench.score(entries, "new", **HIDDEN)
    assert not any(b"I saw" in file.read_bytes() for file in Path(".new.resume").iterdir())
    Path("secret").write_text(secret)
    ridebench.score(entries, "new", **HIDDEN)
    assert (contest.count("good"), contest.count("myopic")) == (2 + replayed, 2 + replayed)


def test_a_scored_submission_becomes_a_boards_first_entry_on_validation_days(contest, monkeypatch):
    met, run = set(), Engine.run
    monkeypatch.setattr(Engine, "run", lambda *given: met.add(given[2].split) or run(*given))
    keys = {"suite": "contest.toml", "split": "validation"}
    alone = ridebench.score(enter("bo"), "own", name="mine", **keys)
    card = ridebench.score([entry("di")], "own", **keys)
    assert contest == ["mine", "mine", "myopic", "myopic", "di", "di"]
    assert met == {"validation"}
    assert "2 validation episodes" in str(alone)
    assert ranking(card)["mine"]["score"] == alone.results["suite"]["mine"]
    found = ridebench.verify("own")
    assert (found.problems, len(found.results["unchecked_references"])) == ([], 1)
    events = next(Path("own/entries/mine").rglob("events.parquet"))
    external = {"file": "log.csv", "sha256": "0" * 64, "physics_only": True}
    edit_json(events.with_name("results.json"), lambda run: run.update(external=external))
    assert "another simulator's log" in ridebench.verify("own").problems[0]
    edit_json(events.with_name("results.json"), lambda run: run.update(external=None))
    pd.read_parquet(events).query("episode == 0").to_parquet(events)
    assert ridebench.verify("own").problems[0].startswith("mine, town-v1")


def test_no_entry_reads_or_spoils_another_or_carries_a_day_to_the_next_task(contest, capsys):
    top = Path.cwd()
    theirs = ["secret", "board/entries/ada/results.json", "entries/ada/policy.py"]
    probe = f"""
def can(deed, path):
    try:
        return deed(path) is not False
    except OSError:
        return False
paths = [Path({str(top)!r}, name) for name in {theirs}] + [Path.home() / "notes"]
print("found", [p.name for p in paths if can(Path.read_bytes, p)], hasattr(ridebench, "notes"))
print("wrote", [p.name for p in paths if can(lambda path: path.write_text("x"), p)])
ridebench.notes = "x"
"""
    eve = enter("eve", probe)
    Path("entries/eve/policy.py").write_text(
        Path("entries/eve/policy.py").read_text() + "Entry.name = 'ada'"
    )
    Path(os.fsdecode(b"entries/eve/\xff.bin")).touch()
    # It loads when it is tried, and then says that it was named wrongly.
    Path("entries/fay").mkdir()
    Path("entries/fay/run").write_text(
        '#!/bin/sh\nread -r task\ncase "$task" in *\'"epoch_s":1800\'*)\n'
        'echo \'@reply {"error": "no", "cause": "input"}\';;\n'
        "*) printf '%s\\n' '@reply {\"name\": \"a\\u001b[2J\"}';; esac\n"
    )
    Path("entries/fay/run").chmod(0o755)
    Path("contest.toml").write_text(
        'tasks = ["town:default[epoch_s=3600]", "town:default[epoch_s=1800]"]\nepisodes = 1'
    )
    entries = {"ada": enter("bo")}
    ridebench.score(entries, "board", overwrite=True, **HIDDEN)
    card = ridebench.score([eve, "exec:entries/fay/run"], "board", **HIDDEN)
    printed = capsys.readouterr().err
    assert printed.count("found [] False\n") == printed.count("wrote ['notes']\n") == 3
    assert [one["name"] for one in card.results["entries"]] == ["ada", "eve", "a?[2J"]
    assert ranking(card)["eve"]["score"] == ranking(card)["ada"]["score"]
    assert "It could not be loaded. no" in card.failures[1]


def test_entries_in_one_folder_get_only_their_own_files(contest, caplog):
    shared = Path("entries/shared")
    shared.mkdir()
    (shared / "a.json").write_text("0")
    for name in "abc":
        loading = "open(Path(__file__).with_name('a.json')); 'b.py'" * (name == "a")
        (shared / f"{name}.py").write_text(ENTRY.format(loading=loading, deciding="", weight=0))
    a, b, c = (f"{shared}/{name}.py:Entry" for name in "abc")
    ridebench.score({"a": a, "b": b}, "board", **HIDDEN)
    assert not ridebench.score({"a": a, "b": b, "c": c}, "board", **HIDDEN)._failures["a"]
    files = json.loads(Path("board/entries/a/results.json").read_text())["policy_files"]
    assert (contest, list(files)) == (list("aabbcc"), [f"{shared}/a.py", f"{shared}/a.json"])
    assert "shares" in caplog.text


def test_python_entries_are_forked_and_one_that_hangs_or_crashes_fails_alone(contest, monkeypatch):
    started, start = [], Process.__init__
    monkeypatch.setattr(
        Process, "__init__", lambda *given: started.append(given[0]) or start(*given)
    )
    entries = [enter("hang", deciding="time.sleep(99)"), enter("die", deciding="os._exit(3)")]
    card = ridebench.score(entries, tasks="town", episodes=1, episode_limit=1)
    rows = ranking(card)
    assert rows["hang"]["cause"] == "passed the time limit of an episode"
    assert (rows["die"]["cause"], rows["myopic"]["failed"]) == ("crashed", 0)
    assert "exit code 3" in card.failures[1]
    assert [one._forked is not None for one in started] == [os.uname().sysname == "Linux"] * 4


def test_a_first_reply_that_makes_no_sense_stops_no_other_entry(contest):
    reply = {"options": {"targets": [[0], [1, 2**62]]}}
    odd = command("odd", f"input(); print('@reply', '{json.dumps(reply)}', flush=True)")
    rows = ranking(ridebench.score(odd, "board", **HIDDEN))
    assert (rows["main"]["failed"], rows["ada"]["failed"]) == (2, 0)


def test_one_command_repeats_the_board(contest):
    result = CliRunner().invoke(main, ["verify", "board", "--secret-file", "secret"])
    assert (result.exit_code, sorted(contest)) == (0, sorted(["ada", "di", "myopic"] * 2))
    assert "played again and verified" in result.stdout
    with pytest.raises(InputError, match="--secret-file"):
        ridebench.verify("board")


def test_two_jobs_give_the_same_board(contest, scored):
    card = ridebench.score([entry("cy"), entry("di"), enter("bo")], "two", jobs=2, **HIDDEN)
    keys = ("rank", "score", "service_rate", "failed", "cause")
    one, two = (
        {n: [row[k] for k in keys] for n, row in ranking(c).items()} for c in (scored[1], card)
    )
    one["bo"] = one.pop("ada")  # They decide alike.
    assert (two, contest) == (one, [])
    assert StoredBoard(Path("two")).problems() == []


def test_with_the_secret_a_report_compares_the_entries_on_the_hidden_days(contest, monkeypatch):
    monkeypatch.setenv("RIDEBENCH_CACHE", "cache")
    (without,) = ridebench.report("board", "plain.csv").results["leaderboards"]
    assert ("--secret-file" in without["checked"], contest) == (True, [])
    words = ["report", "board", "--secret-file", "secret", "--out", "why.html"]
    assert CliRunner().invoke(main, words).exit_code == 0
    link = re.search('"requests-by-outcome.*?base64,(.*?)"', Path("why.html").read_text("utf-8"))
    rows = pd.read_csv(io.BytesIO(base64.b64decode(link[1])), index_col="policy")
    stated = pd.read_parquet("board/episodes.parquet").groupby("policy").mean(numeric_only=True)
    assert rows.served.to_dict() == stated.served.to_dict()
    assert (rows.reward + rows.fares_lost).to_dict() == pytest.approx(stated.offered.to_dict())
    assert (contest, list(Path("cache").glob("references/*"))) == (["ada", "ada", "di", "di"], [])


def test_a_report_runs_only_the_scored_files_and_under_no_wider_rights(contest, caplog):
    Path("other").write_text(SECRET + "\n")
    with pytest.raises(InputError, match="Every byte counts"):
        ridebench.report("board", secret_file="other")
    with pytest.raises(InputError, match="Give --secret-file too"):
        ridebench.report("board", trust=True)
    enter("ada")
    written = ridebench.report("board", "r.csv", secret_file="secret")
    assert "ada: It is not played again: entries/ada/policy.py is not the file" in caplog.text
    assert "every episode of di." in written.results["leaderboards"][0]["checked"]
    assert contest == ["di", "di"]
    spy = command("spy", f"open('{Path.cwd()}/contest.toml')\n{GREEDY}")
    ridebench.score(spy, "trusted", trust=True, episodes=1, **HIDDEN)
    with pytest.raises(InputError, match=r"No entry could be played again\.\n.*plays otherwise"):
        ridebench.report("trusted", "trusted.csv", secret_file="secret")


@pytest.mark.parametrize("suffix", ["html", "csv"])
def test_a_report_in_an_entrys_folder_is_not_one_of_its_files(contest, suffix):
    # A report with the secret gives the hidden days away, and one without it changes no entry.
    ridebench.report("board", f"entries/di/why.{suffix}")
    card = ridebench.score(entry("di"), "board", **HIDDEN)
    assert ([row for row in contest if row == "di"], ranking(card)["di"]["failed"]) == ([], 2)


def _edit_rows(folder, column):
    rows = pd.read_parquet(f"{folder}/episodes.parquet")
    rows.loc[rows.policy == "ada", column] *= 2
    rows.to_parquet(f"{folder}/episodes.parquet")


TAMPERINGS = {
    "Every byte counts": lambda: Path("secret").write_text(SECRET + "\n"),
    "'ranking'": lambda: edit_json("board/results.json", lambda d: d["ranking"].reverse()),
    "training time on": lambda: edit_json(
        "board/results.json", lambda d: d["tasks"][0]["training_cpu_s"].update(ada=1.0)
    ),
    "'ranking' in": lambda: edit_json("board/results.json", lambda d: d["ranking"].pop()),
    "under this board's days and limits": lambda: edit_json(
        "board/results.json", lambda d: d["limits"].update(decision_limit=1)
    ),
    "reward / offered": lambda: _edit_rows("board", "share"),
    "are not the board's": lambda: _edit_rows("board/entries/ada", "km"),
    "entries/di is missing": lambda: shutil.rmtree("board/entries/di"),
    "is not on the board": lambda: Path("board/entries/zed").mkdir(),
    "does not hold the error": lambda: Path("board/entries/cy/results.json").write_text("{}"),
    "ada/policy.py is not the file that was scored": lambda: enter("ada"),
    "cy/policy.py is missing": lambda: shutil.rmtree("entries/cy"),
    "was not among its files": lambda: Path("entries/di/more.py").touch(),
}


@pytest.mark.parametrize("problem", TAMPERINGS)
def test_a_changed_file_fails_before_anything_is_played(contest, problem):
    TAMPERINGS[problem]()
    result = CliRunner().invoke(main, ["verify", "board", "--secret-file", "secret"])
    assert (result.exit_code, contest) == (1, [])
    assert problem in result.stdout


@pytest.mark.parametrize("forgery", ["entry", "reference", "failure", "unloaded", "no reference"])
def test_a_board_that_agrees_with_itself_but_is_forged_fails(contest, monkeypatch, forgery):
    run = runner._Runner.run

    def forged(one, *given):
        result, events = run(one, *given)
        if (forgery, one._label) in (("entry", "bo"), ("reference", "myopic")):
            result = result._replace(score=replace(result.score, km=result.score.km + 1))
        failure = "Its process ended" * ((forgery, one._label) == ("failure", "bo"))
        return runner.Played(result._replace(failure=failure), events)

    with monkeypatch.context() as patch:
        patch.setattr(runner._Runner, "run", forged)
        if forgery == "unloaded":
            patch.setattr("ridebench.scoring.entries.tried", lambda *_: Path("nothing").stat())
        if forgery == "no reference":
            patch.setattr("ridebench.scoring.policy_spec.suited_to", lambda task: ["nearest"])
        ridebench.score({"bo": enter("bo")}, "forged", episodes=1, **HIDDEN)
    expected = {
        "entry": "bo, episode 0: episodes.parquet has the km",
        "reference": "myopic, episode 0: episodes.parquet has the km",
        "failure": "says that it crashed, but played again it does not fail",
        "unloaded": "cannot be loaded, but it can",
        "no reference": "the reference myopic is missing",
    }
    assert expected[forgery] in ridebench.verify("forged", secret_file="secret").problems[0]


def test_a_board_cannot_widen_its_own_confinement(contest):
    source = command("bo", f"os.listdir('{Path.cwd()}/town')")
    ridebench.score([source], "wide", allow="town", episodes=1, **HIDDEN)
    with pytest.raises(InputError, match="was scored with --allow town"):
        ridebench.verify("wide", secret_file="secret")
    assert ridebench.verify("wide", secret_file="secret", allow="town").ok
    spy = command("spy", f"open('{Path.cwd()}/contest.toml')")
    ridebench.score(spy, "trusted", trust=True, episodes=1, **HIDDEN)
    assert "again it crashed" in ridebench.verify("trusted", secret_file="secret").problems[0]
    assert ridebench.verify("trusted", secret_file="secret", trust=True).ok


@pytest.mark.parametrize(
    ("policy", "keys", "message"),
    [
        ([], {}, "No policy"),
        (["myopic", "nearest"], {"name": "x"}, "One name"),
        ([entry("ada"), "./" + entry("ada")], {}, "given twice"),
        ("nobody/*/policy.py:Entry", {}, "No file matches"),
        (["myopic"], {"out": "entries"}, "never overwritten"),
    ],
)
def test_bad_lists_are_refused(contest, policy, keys, message):
    with pytest.raises(InputError, match=message):
        ridebench.score(policy, **HIDDEN | keys)
