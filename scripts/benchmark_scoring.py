"""Time a decision out of process against one within it, and two jobs against one."""

import argparse
import shutil
import tempfile
import time
from contextlib import closing
from pathlib import Path
from statistics import median

from measuring import RIDEBENCH, measure

import ridebench
from ridebench.engine.briefing import briefing_of
from ridebench.engine.simulator import Engine
from ridebench.policies.registry import load_policy
from ridebench.scoring.isolation.limits import Limits
from ridebench.scoring.isolation.program import Program
from ridebench.scoring.isolation.remote import Remote

INSTANCE = "manhattan-zones-2018-v1"
EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
EAGER = f"{EXAMPLES / 'eager.py'}:Eager"
EAGER_JS = f"exec:node '{EXAMPLES / 'eager.js'}'"
NEURAL = """
import ridebench
from ridebench.policies.registry import load_policy
drafter = load_policy("drafter", ridebench.load("manhattan-ev-2018-v1").task("paper"))
"""
DAYS = 15
ROUNDS = 3


def added_by_a_process(label, instance, here, there):
    """Wall time, on the same days in turn."""
    task = ridebench.load(instance).task()
    engine, decisions = Engine(task), task.instance.horizon_s // task.rules.epoch_s + 1
    policy = load_policy(here, task)

    def milliseconds(player, day):
        episode, start = task.episode("test", day), time.perf_counter()
        engine.run(player, episode)
        return 1000 * (time.perf_counter() - start) / decisions

    with tempfile.TemporaryDirectory() as scratch:
        command = Program.of(there or policy).command(Path(scratch))
        with closing(Remote(command, briefing_of(task), Limits())) as remote:
            remote.start()
            added = [milliseconds(remote, day) - milliseconds(policy, day) for day in range(DAYS)]
    print(f"{label} on {instance}: {median(added):.2f} ms more a decision")


def cost_of_confinement(label, policy, *words):
    """Wall time of the whole command, confined and trusted in turn."""
    with tempfile.TemporaryDirectory() as scratch:
        words = ["score", policy, *words, "--out", Path(scratch) / "out", "--overwrite"]
        rounds = [
            [measure(RIDEBENCH, *words, *flag).seconds for flag in ([], ["--trust"])]
            for _ in range(ROUNDS)
        ]
    confined, trusted = map(median, zip(*rounds, strict=True))
    print(f"{label}: {confined:.1f} s confined, {trusted:.1f} s trusted: {confined / trusted:.2f}")


def confinement():
    cost_of_confinement("eager.py", EAGER, "--task", INSTANCE)
    if shutil.which("node"):
        cost_of_confinement("eager.js", EAGER_JS, "--task", INSTANCE)
    # A built-in name is never confined, so the published network is entered as a file.
    with tempfile.TemporaryDirectory() as folder:
        (entry := Path(folder) / "entry.py").write_text(NEURAL)
        words = ["--task", "manhattan-ev-2018-v1:paper", "--episodes", 3]
        cost_of_confinement("drafter", f"{entry}:drafter", *words)


def two_jobs(episodes):
    with tempfile.TemporaryDirectory() as scratch:
        words = ["evaluate", INSTANCE, "--policy", "vfa", "--split", "validation", "--overwrite"]
        words += ["--episodes", episodes, "--out", Path(scratch) / "run", "--jobs"]
        one, two = (measure(RIDEBENCH, *words, jobs).seconds for jobs in (1, 2))
    print(f"{episodes:,} episodes: {one:.0f} s, and {two:.0f} s in two jobs: {one / two:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=1000, help="of the long run")
    episodes = parser.parse_args().episodes
    added_by_a_process("eager.py", INSTANCE, EAGER, EAGER)
    for instance in (INSTANCE, "nyc-zones-2018-v1"):
        added_by_a_process("vfa, which lists every option,", instance, "vfa", None)
    if shutil.which("node"):
        added_by_a_process("eager.js", INSTANCE, EAGER, EAGER_JS)
    confinement()
    two_jobs(episodes)


if __name__ == "__main__":
    main()
