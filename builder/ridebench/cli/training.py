"""The command that trains a policy."""

from typing import Any

import click

import ridebench
from ridebench.cli.shared import jobs_option, json_option, scheduler_option, setting_option, show


@click.command()
@click.argument("tasks", nargs=-1, required=True, metavar="INSTANCE[:SETTING]...")
@click.option(
    "--policy",
    required=True,
    metavar="NAME",
    help="The policy to train: vfa, adp, hierarchical-adp, dart, drafter, neuradp or atomic-ppo.",
)
@click.option(
    "--out",
    required=True,
    metavar="FILE",
    help="The weights, and the checkpoint. For several tasks, a folder.",
)
@setting_option
@click.option("--episodes", type=int, metavar="N", help="To train on. [default: by policy]")
@click.option("--time-limit", type=float, metavar="S", help="Stop after about so many seconds.")
@click.option("--seed", default=0, show_default=True, metavar="N", help="Picks those episodes.")
@click.option("--method", default="default", metavar="M", help="default, or paper.")
@jobs_option
@scheduler_option
@click.option("--overwrite", is_flag=True, help="Replace other weights in FILE.")
@json_option
def train(tasks: tuple[str, ...], as_json: bool, **arguments: Any) -> None:
    """Train a policy. Run the same command again to go on after an interruption."""
    path = ridebench.train(tasks if len(tasks) > 1 else tasks[0], **arguments)
    policy = f"{arguments['policy']}@{path}"
    show({"weights": str(path), "policy": policy}, f"Evaluate it with --policy {policy}", as_json)
