"""Time a sweep of 100 cells of 5 days against only playing and verifying those days."""

import tempfile
import time
from itertools import product
from pathlib import Path
from statistics import median

import ridebench
from ridebench.engine.simulator import Engine
from ridebench.policies.registry import load_policy
from ridebench.verifier.episode import verify_episode

GRID = {"vehicles": range(20, 70, 5), "max_wait_s": range(180, 780, 60)}
POLICY, DAYS, ROUNDS = "myopic", 5, 3


def cpu_seconds(function, *arguments, **keywords):
    start = time.process_time()
    function(*arguments, **keywords)
    return time.process_time() - start


def playing_and_verifying(base):
    """Not counted: making the tasks, engines and policies, and reading the episodes."""

    def play(task, engine, policy, episode):
        verify_episode(task, episode, engine.run(policy, episode).events)

    total = 0
    for values in product(*GRID.values()):
        task = base.replace(**dict(zip(GRID, values, strict=True)))
        ready = task, Engine(task), load_policy(POLICY, task)
        total += sum(cpu_seconds(play, *ready, task.episode("test", n)) for n in range(DAYS))
    return total


def sweeping(base, out):
    return cpu_seconds(ridebench.sweep, base, POLICY, GRID, episodes=DAYS, out=out, overwrite=True)


def main():
    base = ridebench.load("manhattan-zones-2018-v1").task()
    ridebench.evaluate(base, POLICY, episodes=2)
    changing = cpu_seconds(base.replace, vehicles=5000, scale=1, max_wait_s=300)
    print(f"replace: {1000 * changing:.1f} ms")
    with tempfile.TemporaryDirectory() as scratch:
        rounds = [
            (
                playing_and_verifying(base),
                sweeping(base, None),
                sweeping(base, Path(scratch, "out")),
            )
            for _ in range(ROUNDS)
        ]
    print(f"playing and verifying: {median(bare for bare, *_ in rounds):.1f} CPU-seconds")
    for at, label in enumerate(["in memory", "stored"], 1):
        low, middle, high = sorted(one[at] / one[0] for one in rounds)
        print(f"a sweep {label}: {middle:.2f} times that ({low:.2f} to {high:.2f})")


if __name__ == "__main__":
    main()
