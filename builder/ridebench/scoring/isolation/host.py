"""The submission's side of the protocol, for Python policies. It runs as a program."""

import copy
import faulthandler
import gc
import os
import pickle
import random
import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from pydantic_core import from_json

from ridebench.common.columns import Array, read_only
from ridebench.common.errors import InputError
from ridebench.engine.briefing import Briefing
from ridebench.engine.options import Decision, Options, check_decision
from ridebench.engine.policy import Policy
from ridebench.engine.state import Listing, State, listing_of
from ridebench.engine.world import NONE, OPTION
from ridebench.instance.rules import Rules
from ridebench.instance.storage import conform
from ridebench.instance.travel import Travel
from ridebench.policies.importing import describe
from ridebench.policies.registry import load_without_weights, name_of
from ridebench.scoring.isolation.protocol import PACKED, REPLY_MARK, Narrowing, line
from ridebench.scoring.isolation.sandbox import KERNELS_VARIABLE, kernel_folder


class _Wire:
    """Takes over stdin and stdout, out of the way of what the policy reads or prints."""

    def __init__(self) -> None:
        self._in: BinaryIO = os.fdopen(os.dup(0), "rb")
        self._out: BinaryIO = os.fdopen(os.dup(1), "wb")
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)

    def receive(self) -> dict[str, Any]:
        text = self._in.readline()
        if not text:
            raise EOFError
        return from_json(text)

    def records(self, counts: list[int]) -> list[Array]:
        tables = [np.empty(count, dtype) for count, dtype in zip(counts, PACKED, strict=True)]
        for table in tables:
            self._in.readinto(table.view(np.uint8))  # type: ignore[attr-defined]
        return tables

    def send(self, reply: dict[str, Any]) -> None:
        self._out.write(REPLY_MARK + line(reply))
        self._out.flush()


class _Mirror:
    """Stands in for the engine behind a `State`."""

    rng: np.random.Generator

    def __init__(self, wire: _Wire, rules: Rules, travel: Travel) -> None:
        self.rules = rules
        self.full_energy = rules._range or 1
        self.state: State | None = None
        self.listing = listing_of((), None, 1)
        self._wire = wire
        self._travel = travel

    def enter(self, message: dict[str, Any]) -> State:
        self.state = State(self, message["time_s"], self._travel)
        self._listed: dict[Listing, Options] = {}
        self._take(message)
        return self.state

    def fleet(self) -> Array:
        return self._fleet

    def open_requests(self) -> Array:
        return self._requests

    def options(self, listing: Listing) -> Options:
        if listing not in self._listed:
            self._wire.send(self._switch_to(listing))
            self._take(self._wire.receive())
        return self._listed[listing]

    def reply_with(self, decision: Decision) -> dict[str, Any]:
        check_decision(decision, self.state)
        listing = next(key for key, one in self._listed.items() if one is decision._options)
        rows = decision._rows
        taken = {"rows": rows[rows >= len(rows)].tolist()}
        return taken if listing == self.listing else taken | self._switch_to(listing)

    def _switch_to(self, listing: Listing) -> dict[str, Any]:
        self.listing = listing
        return {"options": Narrowing.of(listing)}

    def _take(self, message: dict[str, Any]) -> None:
        self._fleet, self._requests, table, capacity, stops = self._wire.records(message["counts"])
        by_option = stops.reshape(len(table), -1) if len(stops) else None
        self._listed[self.listing] = Options(
            self.state,
            table,
            capacity,
            len(self._fleet),
            self.full_energy,
            message["has_trips"],
            by_option,
        )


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
    options = Options(None, table, np.zeros(0, np.int32), 1, 1, rules._pools)
    options.best([0.0])
    options.greedy([0.0])


def _seed_globals(seed: int) -> None:
    """So that a policy that draws from the global generators is reproducible too."""
    random.seed(seed)
    np.random.seed(seed % 2**32)


def _begin_episode(policy: Policy, task: Briefing, mirror: _Mirror, seed: int) -> None:
    mirror.rng, mirror.state = np.random.Generator(np.random.PCG64(seed)), None
    _seed_globals(seed)
    policy.reset(copy.copy(task))


def _serve(wire: _Wire, *arguments: str) -> None:
    task = _briefing_in(wire.receive())
    _warm_up(task.rules)
    wire.send({})
    wire.receive()  # the start limit counts from here
    _seed_globals(0)
    try:
        policy = _load(*arguments)
    except InputError as error:
        return wire.send({"error": str(error), "cause": "input"})
    mirror = _Mirror(wire, task.rules, task._travel)
    gc.freeze()
    wire.send(
        {"name": name_of(policy)[:200], "packed": True, "options": Narrowing.of(mirror.listing)}
    )
    while True:
        message = wire.receive()
        try:
            if message["type"] == "episode":
                _begin_episode(policy, task, mirror, int(message["seed"], 16))
                reply = {}
            else:
                reply = mirror.reply_with(policy.decide(mirror.enter(message)))
        except BaseException as error:
            reply = {"error": describe(error)}
        wire.send(reply)


if __name__ == "__main__":
    faulthandler.enable(all_threads=False)
    faulthandler.register(signal.SIGTERM, all_threads=False, chain=True)
    with suppress(EOFError, BrokenPipeError):
        _serve(_Wire(), *sys.argv[1:])
