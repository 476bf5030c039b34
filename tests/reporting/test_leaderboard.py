import shutil

import pandas as pd
import pytest
from scipy import stats

import ridebench
from ridebench import InputError
from ridebench.reporting.inputs import Conditions, Entry
from ridebench.reporting.leaderboard import Field, rank
from ridebench.scoring.results import EpisodeResult
from ridebench.verifier.measures import Score
from support.pages import frame_at
from support.toys import toy

MANHATTAN = "manhattan-zones-2018-v1"


class Mine(ridebench.Policy):
    def __init__(self, serves):
        self.serves = serves

    def decide(self, state):
        options = state.options()
        return options.best(options.reward) if self.serves else options.take()


class Broken(ridebench.Policy):
    def decide(self, state):
        return 1 / 0


def boards(sources, tmp_path, name="tables.md"):
    written = ridebench.report(sources, tmp_path / name, overwrite=True)
    return written.results["leaderboards"]


def by_policy(board):
    return {row["policy"]: row for row in board["policies"]}


def ranked(**shares):
    def entry(name, values):
        conditions = Conditions("town-v1", "default", "0" * 64, "test", len(values), None)
        scores = [Score(share, share, 1, share, 1, 1, 1, 0, 0) for share in values]
        rows = [EpisodeResult(name, n, score) for n, score in enumerate(scores)]
        return Entry(name, None, conditions, rows, None, None)

    policies = {name: [entry(name, values)] for name, values in shares.items()}
    return [(s.policy, s.rank, s.tied_with) for s in rank(Field([], policies)).standings]


def test_a_steady_lead_is_no_tie_though_the_intervals_overlap():
    assert ranked(b=[0.2, 0.5, 0.8], a=[0.21, 0.511, 0.81]) == [("a", 1, []), ("b", 2, [])]


def test_being_erratic_earns_no_rank():
    standings = ranked(a=[0.9, 0.9], b=[0.8, 0.8], wild=[0.0, 0.7])
    assert [rank for _, rank, _ in standings] == [1, 2, 2]


def test_an_unsteady_lead_is_a_tie_and_shares_the_rank():
    standings = ranked(a=[0.7, 0.5, 0.9] * 2, b=[0.6] * 6, c=[0.1, 0.1, 0.11] * 2)
    assert standings == [("a", 1, ["b"]), ("b", 1, ["a"]), ("c", 3, [])]


def test_with_one_episode_all_tie():
    assert ranked(a=[0.5], b=[0.6]) == [("b", 1, ["a"]), ("a", 1, ["b"])]


def test_differences_are_those_of_a_paired_t_test(run, tmp_path):
    shares = pd.read_parquet(run / "episodes.parquet").pivot(
        index="episode", columns="policy", values="share"
    )
    row = by_policy(boards(run, tmp_path)[0])["random"]
    low, high = stats.ttest_rel(shares["random"], shares["myopic"]).confidence_interval()
    assert (row["difference"]["low"], row["difference"]["high"]) == pytest.approx((low, high))
    assert row["share"]["mean"] == pytest.approx(shares["random"].mean())


def test_the_winners_lead_is_over_the_next_policy_and_paired(run, run_page, tmp_path):
    shares = (
        pd.read_parquet(run / "episodes.parquet").pivot(index="episode", columns="policy").share
    )
    first, second, third = shares.mean().sort_values(ascending=False).index
    written = ridebench.report(run, tmp_path / "tables.tex")
    rows = by_policy(written.results["leaderboards"][0])
    low, high = stats.ttest_rel(shares[first], shares[second]).confidence_interval()
    assert [*rows[first]["lead"].values()] == pytest.approx([(low + high) / 2, low, high])
    assert rows[second]["lead"]["mean"] == pytest.approx((shares[second] - shares[third]).mean())
    assert rows[third]["lead"]["mean"] is None
    said = f"{first} leads {second} by {50 * (low + high):.2f} ± {50 * (high - low):.2f} points, "
    said += "which is not significant."
    assert said in run_page.read_text("utf-8")
    assert said.replace("±", "+/-") in str(written)
    assert said.replace("±", r"$\pm$") in written.path.read_text("utf-8")


def test_equal_policies_appear_once_and_namesakes_apart(tmp_path):
    runs = [tmp_path / "one" / "run", tmp_path / "two" / "run"]
    for folder, serves in zip(runs, (True, False), strict=True):
        ridebench.evaluate(MANHATTAN, [Mine(serves), "myopic"], episodes=2, out=folder)
    (board,) = boards([*runs, runs[0]], tmp_path)
    rows = by_policy(board)
    assert sorted(rows) == ["Mine (one/run)", "Mine (two/run)", "myopic"]
    assert rows["Mine (two/run)"]["served"] == 0 < rows["Mine (one/run)"]["served"]


def test_each_task_gets_its_own_leaderboard(run, by_hand, tmp_path):
    found = boards([run, by_hand()], tmp_path)
    assert [(b["tasks"][0]["instance"], len(b["policies"])) for b in found] == [
        (MANHATTAN, 3),
        ("made-up-v1", 1),
    ]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"episodes": 2}, "numbers of episodes are 3 and 2"),
        ({"episodes": [0, 1, 5]}, "numbers 0 to 2, and the other the numbers 0, 1, 5"),
        ({"episodes": 3, "split": "validation"}, "splits are test and validation"),
    ],
)
def test_runs_on_other_episodes_are_refused(run, tmp_path, options, cause):
    ridebench.evaluate(MANHATTAN, "myopic", out=tmp_path / "other", **options)
    with pytest.raises(InputError, match=f"run and .*other met different episodes.*{cause}"):
        boards([run, tmp_path / "other"], tmp_path)
    assert not (tmp_path / "tables.md").exists()


def test_runs_under_other_rules_of_the_same_name_are_refused(by_hand, tmp_path):
    with pytest.raises(InputError, match="task digests are"):
        boards([by_hand(folder="a"), by_hand(folder="b", seats=2)], tmp_path)


def test_failures_are_counted_and_explained(tmp_path):
    run = tmp_path / "run"
    ridebench.evaluate(MANHATTAN, Broken, episodes=2, out=run, keep_going=True)
    assert by_policy(boards(run, tmp_path, "report.html")[0])["Broken"]["failed"] == 2
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "ZeroDivisionError" in page
    assert "Its log is empty" in page


def test_settings_with_the_same_requests_are_paired(tmp_path):
    folders = [tmp_path / "a", tmp_path / "b"]
    one = ridebench.evaluate(MANHATTAN, "nearest", episodes=2, out=folders[0])
    other = ridebench.evaluate(MANHATTAN, "myopic", setting="pool", episodes=2, out=folders[1])
    rows = pd.read_csv(ridebench.report(folders, tmp_path / "tables.csv").path).dropna(
        subset="setting"
    )
    lead = (other.episodes.share - one.episodes.share).mean()
    assert rows.setting.tolist() == ["default", "pool"]
    assert rows.difference.iloc[1] == pytest.approx(lead)
    assert "vs nearest on default" in ridebench.report(folders, tmp_path / "t.md").path.read_text()


def test_changed_tasks_are_paired_only_on_the_same_days(small, tmp_path):
    def run(name, episodes=(3, 17), **changes):
        task, policies = small.replace(**changes), ["myopic", "random"]
        found = ridebench.evaluate(task, policies, episodes=episodes, out=tmp_path / name)
        return found.episodes.groupby("policy").share.mean()

    before, after = run("a", vehicles=4), run("b", vehicles=4, fare_base=3, fare_per_km=2)
    run("c", scale=0.0005), run("d", [3, 18], vehicles=5)
    written = ridebench.report([tmp_path / name for name in "abcd"], tmp_path / "tables.csv")
    rows = pd.read_csv(written).dropna(subset="setting")
    assert set(rows.ridebench_table) == {
        f"{MANHATTAN}, settings on the same 2 test episodes (numbers 3, 17)"
    }
    assert len(rows) == 4
    assert rows.set_index("policy").change[2:].to_dict() == pytest.approx(dict(after - before))


def test_tasks_are_paired_only_in_the_same_window(tmp_path):
    late = {"vehicles": 3, "window": {"from_s": 3_600, "until_s": 7_200}}
    instance = toy(tmp_path, settings={"default": {"vehicles": 3}, "late": late})
    day, named = instance.task(), instance.task("late")
    tasks = [day, named, named.replace(vehicles=2), day.replace(window=late["window"])]
    tasks += [named.replace(window={"from_s": 0})]
    folders = [tmp_path / str(n) for n in range(len(tasks))]
    for task, folder in zip(tasks, folders, strict=True):
        ridebench.evaluate(task, "myopic", episodes=2, out=folder)

    def paired():
        rows = pd.read_csv(ridebench.report(folders, tmp_path / "t.csv", overwrite=True))
        return rows.setting.dropna().tolist()

    assert paired() == [task.setting for task in tasks[1:4]]
    shutil.rmtree(instance.path)
    assert paired() == [task.setting for task in tasks[1:3]]


def test_a_changed_task_and_listed_episodes_are_named_as_such(open_report, small, tmp_path):
    task = small.replace(vehicles=70)
    run = ridebench.evaluate(task, "myopic", episodes=[3, 17], out=tmp_path / "run")
    page = open_report(tmp_path / "run")
    text = page.locator("section").first.inner_text()
    assert text.startswith(f"{MANHATTAN}, setting default[epoch_s=600,scale=0.001,vehicles=70]\n")
    for part in ("(numbers 3, 17)", "A changed task", "Episode 3 shows every vehicle"):
        assert part in text
    assert f"{run.episodes.requests.mean():.0f} requests an episode" in text
    assert "To bound" not in text
    assert sum(map(len, frame_at(page)[1].values())) == 70


def test_a_transfer_is_shown(tmp_path):
    instance = ridebench.generate(MANHATTAN, tmp_path / "small", scale=0.001, episodes=1)
    stated = ridebench.evaluate(instance, "vfa", out=tmp_path / "run").results["transfers"]
    assert by_policy(boards(tmp_path / "run", tmp_path)[0])["vfa"]["transfer"] == stated["vfa"]
    assert "Trained on" in (tmp_path / "tables.md").read_text(encoding="utf-8")


def test_a_moved_instance_costs_only_the_figures_until_it_is_named(by_hand, tmp_path):
    run = by_hand()
    moved = shutil.move(tmp_path / "line", tmp_path / "elsewhere")
    (board,) = boards(run, tmp_path)
    assert board["policies"][0]["share"]["mean"] == 0.25
    assert "the instance has moved" in board["checked"]
    assert "every episode of every policy" in boards([run, moved], tmp_path)[0]["checked"]
