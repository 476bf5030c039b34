"""Time the environments under agents that take allowed actions at random, and cloning."""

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
CLONES = 200


def steps_per_cpu_second(env, seed, steps):
    """Resets, masks and the agent's own draws are part of the time."""
    rng = random.Random(seed)
    start = time.process_time()
    env.reset(seed=seed)
    for _ in range(steps):
        _, _, ended, _, _ = env.step(any_allowed(rng, env.action_masks()))
        if ended:
            env.reset()
    return steps / (time.process_time() - start)


def parallel_steps_per_cpu_second(env, seed, steps):
    """The same, where a step has an action of every vehicle."""
    rng = random.Random(seed)
    start = time.process_time()
    observations, _ = env.reset(seed=seed)
    for _ in range(steps):
        actions = {a: any_allowed(rng, seen["action_mask"]) for a, seen in observations.items()}
        observations, *_ = env.step(actions)
        if not env.agents:
            observations, _ = env.reset()
    return steps / (time.process_time() - start)


def any_allowed(rng, mask):
    return rng.choice(mask.nonzero()[0].tolist())


def milliseconds_per_clone(simulator, number):
    """In the middle of an episode."""
    state = simulator.reset("train", number)
    middle_s = simulator.briefing.horizon_s // 2
    while state.time_s < middle_s:
        options = state.options([ridebench.Kind.SERVE], nearest=5)
        state = simulator.step(options.greedy(options.reward))
    start = time.process_time()
    for _ in range(CLONES):
        simulator.clone()
    return 1000 * (time.process_time() - start) / CLONES


def show(what, figures, digits=0):
    middle, least, most = (f"{pick(figures):,.{digits}f}" for pick in (median, min, max))
    print(f"  {middle} {what} ({least} to {most})")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", default=TASKS, metavar="INSTANCE[:SETTING]")
    parser.add_argument("--steps", type=int, default=20_000, help="actions in each of five rounds")
    arguments = parser.parse_args()
    rounds = range(ROUNDS)
    for task in arguments.tasks:
        print(task)
        env, steps = ridebench.make_env(task), arguments.steps
        show("Gymnasium steps a CPU-second", [steps_per_cpu_second(env, n, steps) for n in rounds])
        env = ridebench.make_parallel_env(task)
        steps = max(steps // env.max_num_agents, 1)
        rates = [parallel_steps_per_cpu_second(env, n, steps) for n in rounds]
        show(f"PettingZoo steps of {env.max_num_agents} vehicles a CPU-second", rates)
        simulator = ridebench.Simulator(task)
        show("ms a clone", [milliseconds_per_clone(simulator, n) for n in rounds], digits=2)


if __name__ == "__main__":
    main()
