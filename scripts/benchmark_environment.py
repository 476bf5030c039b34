"""Time the Gymnasium environment under an agent that takes allowed actions at random."""

import argparse
import random
import time
from statistics import median

import ridebench

TASKS = [
    "manhattan-zones-2018-v1",
    "manhattan-zones-2018-v1:pool",
    "manhattan-grid-2009-v1",
    "nyc-zones-2018-v1",
]
ROUNDS = 5


def steps_per_cpu_second(env, seed, steps):
    """Resets, masks and the agent's own draws are part of the time."""
    rng = random.Random(seed)
    start = time.process_time()
    env.reset(seed=seed)
    for _ in range(steps):
        _, _, ended, _, _ = env.step(rng.choice(env.action_masks().nonzero()[0].tolist()))
        if ended:
            env.reset()
    return steps / (time.process_time() - start)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", default=TASKS, metavar="INSTANCE[:SETTING]")
    parser.add_argument("--steps", type=int, default=20_000, help="in each of five rounds")
    arguments = parser.parse_args()
    for task in arguments.tasks:
        instance, _, setting = task.partition(":")
        env = ridebench.make_env(instance, setting=setting or "default")
        rates = [steps_per_cpu_second(env, seed, arguments.steps) for seed in range(ROUNDS)]
        spread = f"{min(rates):,.0f} to {max(rates):,.0f}"
        print(f"{task}: {median(rates):,.0f} steps a CPU-second ({spread})")


if __name__ == "__main__":
    main()
