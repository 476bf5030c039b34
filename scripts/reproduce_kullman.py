"""Run the setting of Kullman et al. (2022): its policies, and its two bounds for two fleets."""

import argparse
import tempfile

import ridebench

INSTANCE = "manhattan-ev-2018-v1"
FLEETS = (14, 38)


def policies():
    for setting, names in [("paper", ["random", "nearest"]), ("paper-batched", ["reopt"])]:
        print(ridebench.evaluate(INSTANCE, names, setting=setting), end="\n\n", flush=True)


def bounds(vehicles, episodes, seconds):
    settings = ridebench.load(INSTANCE).settings
    # `generate` takes the fleet of `default`, and keeps the others in proportion.
    fleet = round(vehicles * settings["default"].vehicles / settings["paper"].vehicles)
    with tempfile.TemporaryDirectory() as scratch:
        instance = ridebench.generate(INSTANCE, scratch, vehicles=fleet, episodes=episodes)
        found = ridebench.bound(instance, setting="paper", time_limit=seconds).episodes.mean()
    serve_all, perfect = found["serve-all"], found["perfect-information"]
    print(
        f"{instance.settings['paper'].vehicles} vehicles: serve-all {serve_all:,.0f} is "
        f"{serve_all / perfect - 1:.1%} above perfect-information {perfect:,.0f}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=2, help="of the bounds")
    parser.add_argument("--time-limit", type=float, default=20)
    arguments = parser.parse_args()
    policies()
    for vehicles in FLEETS:
        bounds(vehicles, arguments.episodes, arguments.time_limit)


if __name__ == "__main__":
    main()
