"""The neural policies against their papers' baselines, paired on the test episodes."""

import argparse
import tempfile

import ridebench
from ridebench.scoring.results import with_interval
from ridebench.scoring.statistics import estimate

EV, GRID = "manhattan-ev-2018-v1", "chicago-grid-2022-v1"
REGIONS = "manhattan-regions-2019-v1"


def rewards(instance, policy, setting="paper", episodes=None):
    run = ridebench.evaluate(instance, policy, setting=setting, episodes=episodes)
    return run.episodes.daily_reward.to_numpy()


def compare(name, own, other, theirs):
    lead = with_interval(estimate((own - theirs) / theirs.mean()), "+.1f", 100)
    print(f"{name} {own.mean():,.0f}, {other} {theirs.mean():,.0f}: {lead}%", flush=True)


def kullman():
    reopt = rewards(EV, "reopt", "paper-batched")
    for name in ("dart", "drafter"):
        compare(name, rewards(EV, name), "reopt", reopt)
    for scale, episodes in [(2, 6), (10, 2)]:
        with tempfile.TemporaryDirectory() as scratch:
            larger = ridebench.generate(EV, scratch, requests=1400 * scale, episodes=episodes)
            reopt = rewards(larger, "reopt", "paper-batched")
            compare(f"drafter, {14 * scale} vehicles", rewards(larger, "drafter"), "reopt", reopt)


def dehghan():
    own = rewards(GRID, "neuradp")
    for other in ("myopic", "adp"):
        compare("neuradp", own, other, rewards(GRID, other))


def dai():
    own = rewards(REGIONS, "atomic-ppo", episodes=5)
    for other in ("power-of-k", "myopic-rebalance"):
        compare("atomic-ppo", own, other, rewards(REGIONS, other, episodes=5))
    bound = ridebench.bound(REGIONS, "fluid", setting="paper", episodes=1).long_run["fluid"]
    print(f"atomic-ppo: {with_interval(estimate(own / bound), '.1f', 100)}% of the fluid bound")


if __name__ == "__main__":
    papers = {paper.__name__: paper for paper in (kullman, dehghan, dai)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("papers", nargs="*", help=f"by default {', '.join(papers)}")
    for name in parser.parse_args().papers or papers:
        papers[name]()
