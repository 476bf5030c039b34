"""Write the pages that follow from instances/: results, data cards, and the README's headline."""

import re
from itertools import combinations, permutations
from pathlib import Path

import pandas as pd
from write_references import HINDSIGHT_FILE, SETTLING_S, VALIDATION_DAYS, VALIDATION_FILE

import ridebench
from ridebench.instance.catalogue import BOUNDS_FILE, SUITE_FILES, published_instances
from ridebench.instance.croissant import citation
from ridebench.instance.manifest import facts
from ridebench.policies.registry import NAMES
from ridebench.reporting import figures
from ridebench.reporting.drawing import SvgWriter
from ridebench.scoring.references import stored_bound, stored_references
from ridebench.scoring.results import summarise, with_interval
from ridebench.scoring.statistics import estimate
from ridebench.scoring.suite import read_suite
from ridebench.scoring.suite_results import suite_standing

ROOT = Path(__file__).resolve().parents[1]
HEADLINE = ("myopic", "myopic-rebalance", "greedy-spread", "vfa", "lookahead")
STRONG = ("vfa", "lookahead")
TOPICS = (
    "network",
    "episodes",
    "fitted on",
    "cleaning",
    "dropped",
    "held out",
    "traffic",
    "thin data",
    "not for",
    "credit",
    "terms",
)
RESULTS = """# Results

This page shows how the built-in [policies](policies.md) score on the published tasks. Use it to see
what a new policy has to beat.

## How to read the tables

A policy's score is its [share](glossary.md#share): its reward as a percentage of the fares of all
requests. Each cell gives the mean share over a task's test episodes, and after the ± half the width
of its 95% interval. A cell is empty where the policy is not a reference for that task.

The last column is an upper [bound](../explanation/bounds.md), which no policy can exceed. It is the
least of the bounds that suit the task. They run until they settle, under a
[time limit](../explanation/bounds.md#the-time-limit) of {settling_s} s for an episode.

`nearest` and `myopic` never relocate a vehicle. Where rides leave their vehicles stranded far from
demand, even `random` beats them.

## Suite v2

These are the tasks on which `ridebench score` ranks a policy. Each tests
[one skill](settings.md#the-settings-of-suite-v2). The last row is the mean over them.

{suite}

The next table gives the lead of `lookahead` over three other policies, in percentage points. The
leads are [paired](glossary.md#paired-difference), which means that they are measured episode by
episode.

{leads}

### What is left to win

The best score that a policy can reach lies between the best reference and the bound.
[`hindsight`](../explanation/bounds.md#hindsight) is what a plan earns that knows the day, played
through the engine and verified. The bound is therefore loose by at most the last column. No policy
knows the day, so `hindsight` may well be out of its reach. On the city, a time limit of 30 s
ends its search while it still gains. Each row is a mean over the first test days.

{room}

### How the tasks were fixed

A task's rules and fleet were fixed on validation days, by three criteria:

- No reference earns over 90%.
- The best reference leads the best simple one by 3 points or more. All but `lookahead` and `vfa`
  count as simple.
- Without pooling, the bound is 3 points or more below `serve-all`, so that the fleet limits it.

These are the figures of the first {days} validation days, which `tests/test_suite.py` holds to the
criteria.

{criteria}

### The tasks rank policies differently

These pairs of references change places from one task to another. A reference counts as ahead if
the interval of its paired lead is above zero.

{reversals}

## Suite v1

`ridebench score --suite v1` plays these tasks. They leave little room: a short rule comes within
about 4 points of the best reference on six of them, and driving is free on seven.

{first}

These are the leads of `lookahead`.

{first_leads}

## The papers' tasks

These tasks have [the papers' own rules](settings.md), and are not part of either suite.
[Reproduction](../explanation/reproduction.md) compares our results with the papers'.

{papers}

## Where the figures come from

`scripts/write_references.py` runs the policies and the bounds, and stores the results in the
Parquet files of `instances/`. `scripts/write_pages.py` writes this page from those files.
"""
CARDS = """# Data cards

A data card says what a published instance was made from, how well its models fit, and what it is
not good for. Read it before you draw conclusions from an instance. `ridebench info INSTANCE` and
the report show the same facts, and `scripts/write_pages.py` writes this page from the manifests.

New York's instances are fitted on one yellow taxi trip in 1,000, over 11 or 12 months. Midtown's
demand is instead fitted on six whole days. Chicago's instances are fitted on all taxi trips of
1 March and 1 April 2022. All episodes are drawn from the fitted models, and hold no real trip.

## How to read a card

| Row | What it says |
|---|---|
| network | The size of the [network](networks.md). |
| episodes | The number and size of the test episodes, and their [mode](recipes.md#modes). |
| fitted on | The trips that the [models](../explanation/models.md) were fitted to. |
| cleaning | How many rows were kept, and under which [preset](trip-files.md#presets-and-limits). |
| dropped | How many rows were dropped, for each [reason](trip-files.md#cleaning). |
| held out | How well a fit predicts [unseen days](../explanation/models.md#held-out-days). |
| traffic | The [estimate of `traffic_noise`](../explanation/models.md#traffic-noise). |
| thin data | Which [sectors](glossary.md#sector), hours or arcs had few trips, and what stood in. |
| not for | Questions that the instance cannot answer. |
| credit, terms | Whom to credit for the data, and on which terms it may be used. |

Under "held out", a distance compares drawn trips with real ones. The fit is good where it is close
to the distance between two real samples.

Under "traffic", a spread is the standard deviation of the log of durations within a pair and hour.
To add [traffic](chance.md#traffic) to a task, pass the card's value, as in
`task.replace(traffic_noise=0.3)` or `--set traffic_noise=0.3`. The second value leaves out the
spread that comes from [the size of a zone](../explanation/models.md#the-size-of-a-zone).
"""


def table(rows):
    lines = [f"| {' | '.join(row)} |" for row in rows]
    return "\n".join([lines[0], "|" + "---|" * len(rows[0]), *lines[1:]])


def percent(estimate, style=".1f"):
    return with_interval(estimate, style, 100).replace("+/-", "±") if estimate else ""


def label(task):
    return f"`{task.name.removesuffix(':default')}`"


def stored(task):
    return stored_references(task, range(task.instance.test_episodes))


def suite_scores(tasks):
    return suite_standing("lookahead", [stored(task) for task in tasks])


def shares(tasks, policies=NAMES, with_mean=False):
    summaries = [summarise(stored(task)) for task in tasks]
    names = [name for name in policies if any(name in summary for summary in summaries)]
    rows = [["Task", *(f"`{name}`" for name in names), "Bound"]]
    for task, summary in zip(tasks, summaries, strict=True):
        cells = [percent(summary[name].share) if name in summary else "" for name in names]
        bound = stored_bound(task, "test", range(task.instance.test_episodes))
        rows.append([label(task), *cells, f"{100 * bound:.1f}"])
    if with_mean:
        means = suite_scores(tasks)["suite"]
        rows.append(["the suite", *(percent(means.get(name)) for name in names), ""])
    return table(rows)


def leads(tasks):
    found = {label(task): suite_scores([task]) for task in tasks} | {
        "the suite": suite_scores(tasks)
    }
    rows = [
        [key, *(percent(one["differences"][name], "+.1f") for name in HEADLINE[1:-1])]
        for key, one in found.items()
    ]
    return table([["Task", *(f"over `{name}`" for name in HEADLINE[1:-1])], *rows])


def room(tasks):
    """From the best reference up to `serve-all`, on the test days."""
    known = pd.read_parquet(BOUNDS_FILE).merge(
        pd.read_parquet(HINDSIGHT_FILE)[["task_digest", "episode", "hindsight"]]
    )
    rows = [
        [
            "Task",
            "Days",
            "Best reference",
            "`hindsight`",
            "Bound",
            "`serve-all`",
            "Bound less `hindsight`",
        ]
    ]
    for task in tasks:
        own = known[known.task_digest == task.digest]
        shares = own[["hindsight", "best", "serve-all"]].div(own.offered, axis=0)
        policies = summarise(stored_references(task, range(len(own)))).values()
        best = max(one.share.mean for one in policies)
        cells = (f"{100 * share:.1f}" for share in (best, *shares.mean()))
        rows.append(
            [label(task), str(len(own)), *cells, percent(estimate(shares.best - shares.hindsight))]
        )
    return table(rows)


def criteria(task):
    """The best reference on the validation days, its lead over the simple ones, and the bound."""
    rows = pd.read_parquet(VALIDATION_FILE).query("task_digest == @task.digest")
    days = rows.pivot(index="episode", columns="of", values="share")
    means = days.drop(columns=["serve-all", "best"]).mean()
    best, simple = means.idxmax(), means.drop(list(STRONG)).idxmax()
    return {
        "best": best,
        "share": estimate(days[best]),
        "simple": simple,
        "lead": estimate(days[best] - days[simple]),
        "gap": estimate(days["serve-all"] - days["best"]),
    }


def criteria_table(tasks):
    header = [
        "Task",
        "Best reference",
        "Share",
        "Best simple one",
        "Lead",
        "Bound below `serve-all`",
    ]
    rows = []
    for task, one in zip(tasks, map(criteria, tasks), strict=True):
        best = f"`{one['best']}`", percent(one["share"]), f"`{one['simple']}`"
        rows.append([label(task), *best, percent(one["lead"], "+.1f"), percent(one["gap"])])
    return table([header, *rows])


def reversals(tasks):
    """The pairs of references of which each is ahead beyond chance on some tasks, with those."""
    days = {task.setting: pd.DataFrame(stored(task)) for task in tasks}
    ahead = {}
    for setting, rows in days.items():
        share = rows.assign(share=[one.share for one in rows.score])
        share = share.pivot(index="episode", columns="policy", values="share")
        for one, other in permutations(share, 2):
            if estimate(share[one] - share[other]).low > 0:
                ahead.setdefault((one, other), []).append(setting)
    pairs = (pair for pair in combinations(NAMES, 2) if pair in ahead and pair[::-1] in ahead)
    return {pair: (ahead[pair], ahead[pair[::-1]]) for pair in pairs}


def reversals_table(tasks):
    def named(names, joint=", "):
        return joint.join(f"`{name}`" for name in names)

    rows = [[named(pair, " and "), *map(named, sides)] for pair, sides in reversals(tasks).items()]
    return table([["References", "The first is ahead on", "The second is ahead on"], *rows])


def card(name):
    manifest = ridebench.load(name)._manifest
    known = facts(manifest)
    rows = [[topic, "<br>".join(known[topic])] for topic in TOPICS if topic in known]
    text = f"\n## {name}\n\n{manifest.description}.\n\n{table([['', ''], *rows])}\n"
    return f"{text}\n```bibtex\n{citation(manifest).strip()}\n```\n"


def picture(tasks):
    """The report's figure of a suite's shares."""
    means = sorted(suite_scores(tasks)["suite"].items(), key=lambda item: -item[1].mean)
    title = ", ".join(f"{name} {percent(share)}" for name, share in means)
    chart = figures.shares(dict(means))._replace(title=f"Share in percent: {title}")
    return f"{SvgWriter().write(chart)}\n"


def pages():
    """Each file's path in the checkout, and its content."""
    suite, first, papers = (read_suite(SUITE_FILES[name]) for name in ("v2", "v1", "papers"))
    parts = {
        "suite": shares(suite, with_mean=True),
        "leads": leads(suite),
        "room": room(suite),
        "days": VALIDATION_DAYS,
        "settling_s": SETTLING_S,
        "criteria": criteria_table(suite),
        "reversals": reversals_table(suite),
        "first": shares(first, with_mean=True),
        "first_leads": leads(first),
        "papers": shares(papers),
    }
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    return {
        "docs/reference/results.md": RESULTS.format(**parts),
        "docs/reference/data-cards.md": CARDS + "".join(map(card, published_instances())),
        "docs/images/suite.svg": picture(suite),
        "README.md": re.sub(
            r"(?m)^\| Task .*\n(\|.*\n)*", shares(suite, HEADLINE, True) + "\n", readme
        ),
    }


if __name__ == "__main__":
    for name, text in pages().items():
        (ROOT / name).write_text(text, encoding="utf-8")
