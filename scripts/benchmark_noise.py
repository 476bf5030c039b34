"""Time a day with traffic noise against the calm one, turn and turn about."""

import argparse
import time
from statistics import median

import ridebench
from ridebench.instance.instance import load_task

NOISE = 0.3


def seconds(task, policy, days):
    """A day's CPU time: that of playing it, and that with drawing and verifying it too."""
    start_s = time.process_time()
    run = ridebench.evaluate(task, policy, episodes=days)
    return run.episodes.cpu_seconds.mean(), (time.process_time() - start_s) / days


def compare(name, policy, days, rounds):
    calm = load_task(name, None)
    tasks = calm, calm.replace(traffic_noise=NOISE)
    times = [[seconds(task, policy, days) for task in tasks] for _ in range(rounds)]
    for part, label in enumerate(("playing", "in all")):
        calm_s, noisy_s = (median(pair[which][part] for pair in times) for which in (0, 1))
        ratio = median(noisy[part] / calm[part] for calm, noisy in times)
        print(
            f"{calm.name}, {label}: {calm_s:.3g} s calm, {noisy_s:.3g} s noisy, {ratio:.2f} times"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("day", nargs="?", help="an instance of one real day, with pooling = 'any'")
    arguments = parser.parse_args()
    compare("manhattan-zones-2018-v1", "myopic", days=30, rounds=9)
    if arguments.day:
        compare(arguments.day, "insertion", days=1, rounds=3)


if __name__ == "__main__":
    main()
