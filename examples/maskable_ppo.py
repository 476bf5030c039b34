"""Train sb3-contrib's MaskablePPO, save it and score it. Needs `pip install sb3-contrib`."""

import argparse
from pathlib import Path

import gymnasium
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.env_util import make_vec_env

import ridebench

DEMAND, SUPPLY = 6, 7  # in an action's block of the observation
FIRST_RELOCATION = 13


class TowardShortage(gymnasium.Wrapper):
    """Trains on the reward plus a bonus for relocating to where demand exceeds supply.

    What a move earns comes hundreds of steps later, which a short training cannot trace back.
    """

    def reset(self, **keywords):
        self.observation, info = super().reset(**keywords)
        return self.observation, info

    def step(self, action):
        blocks = self.observation[14:].reshape(21, 9)
        shortage = blocks[:, DEMAND] - blocks[:, SUPPLY]
        bonus = 5 * (shortage[action] - shortage[0]) if action >= FIRST_RELOCATION else 0
        self.observation, reward, *rest = super().step(action)
        return self.observation, reward / 10 + bonus, *rest


def train(instance, steps, seed):
    envs = make_vec_env(lambda: TowardShortage(ridebench.make_env(instance)), 16, seed)
    # No discounted future: the next steps are other vehicles', and the bonus stands in for it.
    model = MaskablePPO(
        "MlpPolicy",
        envs,
        gamma=0,
        n_steps=256,
        batch_size=512,
        n_epochs=4,
        learning_rate=2e-3,
        seed=seed,
    )
    return model.learn(steps)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instance", default="manhattan-zones-2018-v1")
    parser.add_argument("--steps", type=int, default=500_000, help="of training")
    parser.add_argument("--episodes", type=int, default=10, help="of scoring")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("out/maskable-ppo"))
    arguments = parser.parse_args()

    torch.set_num_threads(1)
    model = train(arguments.instance, arguments.steps, arguments.seed)
    arguments.out.mkdir(parents=True, exist_ok=True)
    model.save(arguments.out / "agent.zip")

    # The network alone, as the model holds its training environments too.
    policy = ridebench.AgentPolicy(model.policy, name="maskable-ppo")
    scores = ridebench.score(
        policy,
        arguments.out / "scores",
        tasks=[arguments.instance],
        episodes=arguments.episodes,
        overwrite=True,
    )
    print(scores)


if __name__ == "__main__":
    main()
