"""The submission's side of the protocol, for Python policies. It runs as a program."""

import copy
import faulthandler
import gc
import os
import pickle
import random
import signal
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.registry import CPUDispatcher

from ridebench.common.columns import read_only
from ridebench.common.errors import InputError
from ridebench.engine.briefing import Briefing
from ridebench.engine.options import Options, check_decision
from ridebench.engine.policy import Policy
from ridebench.engine.simulator import fork
from ridebench.engine.state import State
from ridebench.engine.world import NONE, OPTION
from ridebench.instance.rules import MAX_TRIP_REQUESTS, Rules
from ridebench.instance.storage import conform
from ridebench.instance.travel import Travel
from ridebench.policies.importing import describe
from ridebench.policies.registry import load_without_weights, name_of
from ridebench.policies.training.weights import training_cpu_s_of
from ridebench.scoring.isolation.confine import enter
from ridebench.scoring.isolation.forking import HOST, SERVE_FORKS, serve_forks
from ridebench.scoring.isolation.mirror import Conversation, Message, Wire
from ridebench.scoring.isolation.protocol import Narrowing
from ridebench.scoring.isolation.sandbox import KERNELS_VARIABLE, kernel_folder


def _briefing_in(message: dict[str, Any]) -> Briefing:
    tables = {
        name: {key: read_only(values) for key, values in conform(name, columns).items()}
        for name, columns in message["tables"].items()
    }
    travel = Travel.from_tables(tables, message["start_s"])
    return Briefing(
        Rules(**message["rules"]), message["horizon_s"], message["scale"], tables, travel
    )


def _load(form: str, source: str, *module_paths: str) -> Policy:
    sys.path += module_paths
    if form == "name":
        return load_without_weights(source)
    try:
        # Written a moment ago by the user's own evaluator, from an object that it was given.
        return load_without_weights(pickle.loads(Path(source).read_bytes()))
    except (ImportError, AttributeError, pickle.UnpicklingError) as error:
        raise InputError(
            f"The policy cannot be rebuilt in another process ({error}). Give it as file.py:Class."
        ) from None


def _warm_up(rules: Rules) -> None:
    """Load the kernels now, so that no decision's time includes that."""
    compiled = os.environ.get(KERNELS_VARIABLE)
    if compiled and compiled != kernel_folder():
        # Numba reads only a cache that it could write to, which a confined process has not.
        for file in Path(compiled).glob("*.nb?"):
            (link := Path(kernel_folder(), file.name)).unlink(missing_ok=True)
            link.symlink_to(file)
    table = np.zeros(1, OPTION)
    table["resource"] = NONE
    options = Options._of(NONE, table, np.zeros(0, np.int32), 1)
    if rules.max_requests > 1:
        options._trips = np.full((1, MAX_TRIP_REQUESTS), NONE, np.int32)
    options.best([0.0])
    options.greedy([0.0])


def _seed_globals(seed: int) -> None:
    """So that a policy that draws from the global generators is reproducible too."""
    random.seed(seed)
    np.random.seed(seed % 2**32)


def _begin_episode(policy: Policy, task: Briefing, seed: int) -> np.random.Generator:
    _seed_globals(seed)
    policy.reset(copy.copy(task))
    return np.random.Generator(np.random.PCG64(seed))


def _decide(
    policy: Policy, task: Briefing, talk: Conversation, message: Message, rng: np.random.Generator
) -> Message | list[int]:
    mirror = talk.enter(message)
    try:
        decision = policy.decide(State(mirror, message["time_s"], task, rng, fork))
        check_decision(decision, mirror.moment)
    finally:
        mirror.moment = NONE
    return talk.reply_with(decision)


def _serve(wire: Wire, *arguments: str) -> None:
    task = _briefing_in(wire.receive())
    _warm_up(task.rules)
    wire.send({})
    wire.receive()  # the start limit counts from here
    _seed_globals(0)
    try:
        policy = _load(*arguments)
        stated: Message = {"training_cpu_s": training_cpu_s_of(policy)}
    except InputError as error:
        return wire.send({"error": str(error), "cause": "input"})
    talk = Conversation(wire)
    gc.freeze()
    stated |= {"name": name_of(policy)[:200], "options": Narrowing.of(talk.narrowing)}
    wire.send(stated | {"packed": True})
    while True:
        message = wire.receive()
        try:
            if message["type"] == "episode":
                rng = _begin_episode(policy, task, int(message["seed"], 16))
                reply: Message | list[int] = {}
            else:
                reply = _decide(policy, task, talk, message, rng)
        except BaseException as error:
            reply = {"error": describe(error)}
        wire.send(reply)


def _load_all_that_is_shared() -> None:
    import nono_py  # noqa: F401
    import pyseccomp  # noqa: F401

    _warm_up(Rules(vehicles=1))
    Narrowing.model_rebuild()
    # The kernels have chosen the evaluator's cache, which a confined process can only read.
    modules = [module for name, module in sys.modules.items() if name.startswith("ridebench.")]
    for kernel in (value for module in modules for value in vars(module).values()):
        if isinstance(kernel, CPUDispatcher):
            kernel._cache.save_overload = lambda *_: None
    gc.freeze()


def _become_entry(plan_file: str) -> list[str]:
    """Make a forked process what `confine` would have started. Return the arguments."""
    plan = enter(plan_file)
    os.environ.clear()
    os.environ.update(plan["environment"] | {KERNELS_VARIABLE: ""})
    tempfile.tempdir = None
    numba.core.config.reload_config()
    return plan["words"][len(HOST) :]


if __name__ == "__main__":
    if sys.argv[1] == SERVE_FORKS:
        _load_all_that_is_shared()
        sys.argv[1:] = _become_entry(serve_forks())
    faulthandler.enable(all_threads=False)
    faulthandler.register(signal.SIGTERM, all_threads=False, chain=True)
    with suppress(EOFError, BrokenPipeError):
        _serve(Wire(), *sys.argv[1:])
