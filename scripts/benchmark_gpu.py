"""Time the training of each neural policy on a CUDA GPU and on one CPU thread.

Each training has a process of its own. The GPU trains twice, to show whether a seed fixes the
result there.
"""

import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import torch
from train_neural import INSTANCES

import ridebench
from ridebench.policies.training.weights import read_weights

EPISODES = {"drafter": 64, "dart": 64, "neuradp": 8, "atomic-ppo": 3}


def train(policy, path, is_on_gpu):
    if not is_on_gpu:
        os.environ["CUDA_VISIBLE_DEVICES"] = ""
    if torch.cuda.is_available() != is_on_gpu:
        raise SystemExit("PyTorch finds no CUDA GPU.")
    ridebench.train(INSTANCES[policy], policy, path, setting="paper", episodes=EPISODES[policy])
    card, arrays = read_weights(path)
    return card.curve[-1], arrays


def main():
    ridebench.evaluate(INSTANCES["dart"], "nearest", episodes=1)  # compiles the engine
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool,
    ):
        for policy, episodes in EPISODES.items():
            (cpu, _), (gpu, first), (again, second) = (
                pool.submit(train, policy, Path(folder, f"{policy}-{run}"), run > 0).result()
                for run in range(3)
            )
            is_same = all(np.array_equal(first[key], second[key]) for key in first)
            print(
                f"{policy}, {episodes} episodes: CPU {cpu.seconds} s, {cpu.validation:.1%};",
                f"GPU {gpu.seconds} and {again.seconds} s,",
                f"{gpu.validation:.1%} and {again.validation:.1%};",
                "the same weights" if is_same else "other weights",
                flush=True,
            )


if __name__ == "__main__":
    main()
