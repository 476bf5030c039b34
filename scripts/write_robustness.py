"""Play the reference policies on calm and rough days, and write the robustness page's tables."""

import argparse
import re
from pathlib import Path

from write_pages import label, percent, table

import ridebench
from ridebench.instance.instance import load_task
from ridebench.scoring.statistics import estimate

PAGE = Path(__file__).resolve().parents[1] / "docs" / "explanation" / "robustness.md"
TASKS = ("manhattan-zones-2018-v1", "manhattan-ev-2018-v1", "chicago-areas-2022-v1:contracts")
# In the order of their calm scores on the suite.
POLICIES = ("myopic", "myopic-rebalance", "vfa", "lookahead")
LEADS = (
    ("myopic-rebalance", "myopic"),
    ("vfa", "myopic-rebalance"),
    ("lookahead", "myopic-rebalance"),
    ("lookahead", "vfa"),
)


def conditions(task):
    def between(first_hour, last_hour):
        start_s = task.instance.start_s
        return {"from_s": 3600 * first_hour - start_s, "until_s": 3600 * last_hour - start_s}

    demand = task.instance.models["arrivals"].groupby("origin").requests.sum()
    busiest = demand.nlargest(3).index.tolist()
    return {
        "calm": {},
        "noise": {"traffic_noise": 0.3},
        "priced noise": {"traffic_noise": 0.3, "lateness_cost": 1},
        "impatience": {"patience_s": 600},
        "rain": {"disruptions": [{"speed": 0.7} | between(15, 21)]},
        "surge": {"disruptions": [{"demand": 5, "sectors": busiest} | between(21, 23)]},
    }


def lead(shares, one, other):
    """In bold where the interval does not show a lead."""
    found = estimate(shares[one] - shares[other])
    text = percent(found, "+.1f")
    return text if found.low is not None and found.low > 0 else f"**{text}**"


def tables(task, episodes, jobs):
    scores = [[label(task), *(f"`{name}`" for name in POLICIES)]]
    leads = [[label(task), *(f"`{one}` over `{other}`" for one, other in LEADS)]]
    for name, changes in conditions(task).items():
        run = ridebench.evaluate(task.replace(**changes), POLICIES, episodes=episodes, jobs=jobs)
        shares = run.episodes.pivot(index="episode", columns="policy", values="share")
        shares.columns = [column.partition(" ")[0] for column in shares]
        if not changes:
            calm = shares
        cells = [
            percent(estimate(shares[each] - calm[each]), "+.1f")
            if changes
            else percent(estimate(shares[each]))
            for each in POLICIES
        ]
        scores.append([name, *cells])
        leads.append([name, *(lead(shares, *pair) for pair in LEADS)])
    return table(scores), table(leads)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=30)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--page", type=Path, default=PAGE, help="its tables are replaced in turn")
    given = parser.parse_args()
    found = [tables(load_task(name, None), given.episodes, given.jobs) for name in TASKS]
    in_turn = iter([one for kind in zip(*found, strict=True) for one in kind])
    page = given.page.read_text(encoding="utf-8")
    page = re.sub(r"(?m)^\| `.*-v\d.*\n(\|.*\n)*", lambda _: next(in_turn) + "\n", page)
    given.page.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
