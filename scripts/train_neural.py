"""Train the published weights of the neural policies, each on its paper's setting."""

import argparse
import logging
import tempfile
from pathlib import Path

import ridebench
from ridebench.instance.catalogue import NETWORK_SUFFIX, PUBLISHED_WEIGHTS, weights_file
from ridebench.policies.training.networks import BEST
from ridebench.policies.training.weights import read_weights, write_tensors

INSTANCES = {
    "drafter": "manhattan-ev-2018-v1",
    "dart": "manhattan-ev-2018-v1",
    "neuradp": "chicago-grid-2022-v1",
    "atomic-ppo": "manhattan-regions-2019-v1",
}


def publish(policy):
    """Without what only resuming needs, which is four fifths of a file."""
    with tempfile.TemporaryDirectory() as scratch:
        path = ridebench.train(
            INSTANCES[policy], policy, Path(scratch) / "weights", setting="paper"
        )
        card, arrays = read_weights(path)
    path = weights_file(PUBLISHED_WEIGHTS, card.instance, card.setting, policy, NETWORK_SUFFIX)
    write_tensors(path, card, {key: arrays[key] for key in arrays if key.startswith(BEST)})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("policies", nargs="*", help=f"by default {', '.join(INSTANCES)}")
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    for name in parser.parse_args().policies or INSTANCES:
        publish(name)
