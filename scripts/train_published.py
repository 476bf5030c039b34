"""Train the published weights of the table policies: `vfa` on the suite, and the papers' own."""

import argparse

import ridebench
from ridebench.instance.catalogue import PUBLISHED_WEIGHTS, SUITE_FILE
from ridebench.scoring.suite import read_suite

EPISODES = {
    "manhattan-zones-2018-v1": 3000,
    "nyc-zones-2018-v1": 1000,
    "manhattan-regions-2019-v1": 30,
}
OTHERS = 300
PAPERS = [
    ("adp", "chicago-grid-2022-v1:paper", OTHERS),
    ("adp", "midtown-pairs-2016-v1:paper", 200),
    ("hierarchical-adp", "chicago-areas-2022-v1:contracts", OTHERS),
]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=2)
    jobs, by_days = parser.parse_args().jobs, {}
    for task in read_suite(SUITE_FILE):
        by_days.setdefault(EPISODES.get(task.instance.id, OTHERS), []).append(task)
    for days, tasks in by_days.items():
        ridebench.train(tasks, "vfa", PUBLISHED_WEIGHTS, episodes=days, jobs=jobs, overwrite=True)
    for policy, task, days in PAPERS:
        ridebench.train([task], policy, PUBLISHED_WEIGHTS, episodes=days, overwrite=True)


if __name__ == "__main__":
    main()
