"""Tables 4 to 6 of Dai, Wu and Zhang (2025): daily reward by placement, power and range."""

import argparse

import ridebench

POLICIES = ["power-of-k", "fluid", "myopic-rebalance"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("settings", nargs="*", help="by default all of the paper's")
    parser.add_argument("--instance", default="manhattan-regions-2019-v1")
    parser.add_argument("--policy", action="append", help=f"by default {', '.join(POLICIES)}")
    parser.add_argument("--episodes", type=int, default=2)
    arguments = parser.parse_args()
    instance, policies = ridebench.load(arguments.instance), arguments.policy or POLICIES
    print("| Setting | Fluid bound |", " | ".join(policies), "|")
    for setting in arguments.settings or [s for s in instance.settings if s.startswith("paper")]:
        bound = ridebench.bound(instance, "fluid", setting=setting, episodes=1).long_run["fluid"]
        run = ridebench.evaluate(instance, policies, setting=setting, episodes=arguments.episodes)
        earned = run.episodes.groupby("policy", sort=False).daily_reward.mean()
        cells = [f"{reward / 1000:.0f} ({reward / bound:.0%})" for reward in earned]
        print(f"| `{setting}` | {bound / 1000:.0f} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
