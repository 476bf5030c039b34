"""Publish weights of the neural policies, each trained on its paper's setting.

Give a policy's name to train it with one seed. Give files that are trained already, each as
NAME@FILE, to publish the one that did best in validation.
"""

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


def file_of(policy):
    """Of a NAME@FILE."""
    return Path(policy.partition("@")[2])


def curve_of(policy):
    return read_weights(file_of(policy))[0].curve


def best_of(policies):
    return max(policies, key=lambda one: max(point.validation for point in curve_of(one)))


def trained(name, folder):
    return f"{name}@{ridebench.train(INSTANCES[name], name, Path(folder, name), setting='paper')}"


def publish(policy):
    """Without what only resuming needs, which is four fifths of a file."""
    card, arrays = read_weights(file_of(policy))
    path = weights_file(PUBLISHED_WEIGHTS, card.instance, card.setting, card.policy, NETWORK_SUFFIX)
    write_tensors(path, card, {key: arrays[key] for key in arrays if key.startswith(BEST)})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("policies", nargs="*", help=f"by default {', '.join(INSTANCES)}")
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    given = parser.parse_args().policies or INSTANCES
    with tempfile.TemporaryDirectory() as scratch:
        for name in dict.fromkeys(each.partition("@")[0] for each in given):
            files = [each for each in given if each.startswith(f"{name}@")]
            publish(best_of(files) if files else trained(name, scratch))
