"""Train PPO to rebalance a fleet, save it and score it. Needs `pip install stable-baselines3`."""

import argparse
import copy
import time
from pathlib import Path

import numpy as np
import torch
from scipy.stats import ttest_rel
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

import ridebench

PERIOD_S = 900
GAMMA = 0.7
FORECAST = 5  # in a zone's block of the observation


def even(observation):
    """A constant action: as many idle vehicles in each zone."""
    return np.ones(len(observation[3:]) // 7)


def forecast(observation):
    """A rule of thumb: idle vehicles in proportion to the expected requests."""
    return observation[3:].reshape(-1, 7)[:, FORECAST]


def make_model(task, seed):
    envs = make_vec_env(lambda: ridebench.make_rebalancing_env(task, period_s=PERIOD_S), 8, seed)
    # Only rewards are scaled, so the network needs no wrapper when it is scored.
    return PPO(
        "MlpPolicy",
        VecNormalize(envs, norm_obs=False, gamma=GAMMA),
        gamma=GAMMA,
        gae_lambda=0.8,
        n_steps=128,
        batch_size=256,
        n_epochs=5,
        learning_rate=lambda left: 1e-3 * left,
        policy_kwargs={"log_std_init": -1},
        seed=seed,
    )


def print_leads(run):
    shares = run.episodes.pivot(index="episode", columns="policy", values="share")
    print("\nLead of ppo in points, paired by episode, +/- half the 95% interval:")
    for other in shares.columns.drop("ppo"):
        low, high = ttest_rel(shares["ppo"], shares[other]).confidence_interval()
        print(f"  over {other}: {100 * (low + high) / 2:+.2f} +/- {100 * (high - low) / 2:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--task", default="manhattan-regions-2019-v1:paper")
    parser.add_argument("--steps", type=int, default=81_920, help="of training")
    parser.add_argument("--split", default="test", help="of scoring")
    parser.add_argument("--episodes", type=int, help="of scoring")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("out/rebalancing-ppo"))
    arguments = parser.parse_args()

    torch.set_num_threads(1)
    model = make_model(arguments.task, arguments.seed)
    untrained = copy.deepcopy(model.policy)
    model.learn(arguments.steps)
    arguments.out.mkdir(parents=True, exist_ok=True)
    model.save(arguments.out / "agent.zip")
    print(f"Trained for {model.num_timesteps:,} steps, in {time.process_time():.0f} CPU-seconds.")

    # The network alone, as the model holds its training environments too.
    agents = {"ppo": model.policy, "untrained": untrained, "even": even, "forecast": forecast}
    policies = [
        ridebench.RebalancingPolicy(agent, period_s=PERIOD_S, name=name)
        for name, agent in agents.items()
    ]
    run = ridebench.evaluate(
        arguments.task,
        [*policies, "myopic-rebalance", "myopic"],
        split=arguments.split,
        episodes=arguments.episodes,
        out=arguments.out / "run",
        overwrite=True,
    )
    print(run)
    print_leads(run)


if __name__ == "__main__":
    main()
