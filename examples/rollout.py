"""A rollout policy, which tries a few decisions in forks of the present and takes the best.

Run this file to compare it with its base policy, or score it as examples/rollout.py:Rollout.
"""

import argparse

import numpy as np

import ridebench
from ridebench import Kind


def most_reward(options, price=0.0):
    """The decision that earns most, less a price on each second until a pickup."""
    scores = options.reward - price * options.approach_s
    return options.best(np.where(options.kind == Kind.RECHARGE, 1000, scores))


class Base(ridebench.Policy):
    """Takes the best fares at hand, and recharges when it must."""

    def decide(self, state):
        return most_reward(state.options([Kind.SERVE, Kind.RECHARGE], recharge_at=0.05))


class Rollout(ridebench.Policy):
    """Judges a decision by what the base policy earns after it, in a few drawn futures."""

    futures, decisions = 4, 15

    def decide(self, state):
        options = state.options([Kind.SERVE, Kind.RELOCATE, Kind.RECHARGE], recharge_at=0.05)
        # Dollars a second. Without a price, the decision is the base policy's own.
        priced = [most_reward(options, price) for price in (0, 0.01, 0.03)]
        tried = list({decision.rows.tobytes(): decision for decision in priced}.values())
        if len(tried) == 1:
            return tried[0]
        # Every decision meets the same futures, so that luck cancels out.
        forks = [state.fork(seed) for seed in range(self.futures)]
        return max(tried, key=lambda one: sum(self.reward_after(one, fork) for fork in forks))

    def reward_after(self, decision, fork):
        future = fork.clone()
        state = future.step(decision)
        for _ in range(self.decisions):
            if state is not None:
                state = future.step(Base().decide(state))
        return future.reward


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=30)
    parser.add_argument("--split", default="test")
    policies = {"base": Base(), "rollout": Rollout()}
    print(ridebench.evaluate("manhattan-zones-2018-v1", policies, **vars(parser.parse_args())))
