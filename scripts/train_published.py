"""Train the published weights of the table policies: `vfa` on both suites, and the papers' own."""

import argparse
from concurrent.futures import ProcessPoolExecutor

import ridebench
from ridebench.instance.catalogue import PUBLISHED_WEIGHTS, SUITE_FILES
from ridebench.policies.adp.config import VfaOptions
from ridebench.scoring.suite import read_suite

# By task, or else by instance.
EPISODES = {
    "manhattan-zones-2018-v1:rebalancing": 1000,
    "manhattan-zones-2018-v1:charging": 1000,
    "manhattan-zones-2018-v1:disruption": 1000,
    "manhattan-grid-2009-v1:pooling": 600,
    "manhattan-grid-2009-v1:traffic": 1000,
    "manhattan-zones-2018-v1": 3000,
    "nyc-zones-2018-v1": 1000,
    "manhattan-regions-2019-v1": 30,
    "manhattan-city-2015-v1": 40,
    "midtown-pairs-2016-v1": 200,
}
OTHERS = 300
PAPERS = [
    ("adp", "chicago-grid-2022-v1:paper"),
    ("adp", "midtown-pairs-2016-v1:paper"),
    ("hierarchical-adp", "chicago-areas-2022-v1:contracts"),
]
*_FLEET, _NODES = (layer.model_dump(mode="json") for layer in VfaOptions().layers)
# For suite v2's grids, whose cells share what they learn. Chosen on validation days.
BY_REGIONS = {
    "layers": [*_FLEET, *(_NODES | {"place": place} for place in (400, 180, "node"))],
    "crowd_cover_s": 180,
    "crowding": 0.3,
    "margin": 0.02,
}
OPTIONS = {
    "manhattan-grid-2009-v1:pooling": BY_REGIONS,
    "manhattan-grid-2009-v1:traffic": BY_REGIONS,
    "manhattan-city-2015-v1:scale": BY_REGIONS,
}


def train(policy, task):
    days = EPISODES.get(task) or EPISODES.get(task.partition(":")[0], OTHERS)
    keys = {"episodes": days, "options": OPTIONS.get(task), "overwrite": True}
    ridebench.train([task], policy, PUBLISHED_WEIGHTS, **keys)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", help="only these, each as INSTANCE:SETTING")
    parser.add_argument("--jobs", type=int, default=2)
    given = parser.parse_args()
    cases = [("vfa", task.name) for name in ("v2", "v1") for task in read_suite(SUITE_FILES[name])]
    cases = [case for case in cases + PAPERS if not given.tasks or case[1] in given.tasks]
    if unknown := set(given.tasks) - {task for _, task in cases}:
        parser.error(f"No weights are published for {', '.join(sorted(unknown))}.")
    with ProcessPoolExecutor(given.jobs) as pool:
        list(pool.map(train, *zip(*cases, strict=True)))


if __name__ == "__main__":
    main()
