"""A rollout policy, which tries a few decisions in forks of the present and takes the best.

Run this file to compare it with its base policy, or score it as examples/rollout.py:Rollout.
"""

import argparse

import numpy as np

import ridebench
from ridebench import Kind


def best(options, scores):
    """The decision with the best scores in which every low battery is recharged."""
    return options.best(np.where(options.kind == Kind.RECHARGE, 1000, scores))


class Base(ridebench.Policy):
    """Takes the best fares at hand, and recharges when it must."""

    def decide(self, state):
        options = state.options([Kind.SERVE, Kind.RECHARGE], recharge_at=0.05)
        return best(options, options.reward)


class Rollout(ridebench.Policy):
    """Judges a decision by what the base policy earns after it, in a few drawn futures."""

    futures, decisions = 4, 15

    def reset(self, briefing):
        arrivals, nodes = briefing.tables["arrivals"], briefing.tables["nodes"]
        demand = np.bincount(arrivals["origin"], arrivals["requests"], len(nodes["node"]))
        is_near = briefing.base_seconds(nodes["node"][:, None], nodes["node"], empty=True) < 400
        self.near_demand = is_near @ demand[nodes["sector"]] / demand.sum()

    def candidates(self, state):
        """The base policy's decision, and the same with shorter pickups or moves toward demand."""
        options = state.options([Kind.SERVE, Kind.RELOCATE, Kind.RECHARGE], recharge_at=0.05)
        here = state.vehicles.node[options.vehicle]
        gain = self.near_demand[options.node] - self.near_demand[here]
        for moves in (0, gain * (options.kind == Kind.RELOCATE)):
            for dollars_a_second in (0, 0.01):
                yield best(options, options.reward - dollars_a_second * options.approach_s + moves)

    def decide(self, state):
        tried = list({one.rows.tobytes(): one for one in self.candidates(state)}.values())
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
