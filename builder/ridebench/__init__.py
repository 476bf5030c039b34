"""Benchmark instances and a reference evaluator for ride-hailing fleet control.

The names in `__all__` are the public API. The subpackages are private.
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from ridebench.common.errors import InputError, PolicyError, VerificationError
from ridebench.common.version import __version__

if TYPE_CHECKING:
    from ridebench.bounds.bound import bound
    from ridebench.common.lp import LinearProgram
    from ridebench.engine.briefing import Briefing
    from ridebench.engine.jit import compiled
    from ridebench.engine.options import Decision, Kind, Options
    from ridebench.engine.policy import Policy
    from ridebench.engine.simulator import Simulator
    from ridebench.engine.state import Plans, State
    from ridebench.environment.env import AgentPolicy, make_env
    from ridebench.environment.parallel import ParallelPolicy, make_parallel_env
    from ridebench.environment.rebalancing import RebalancingPolicy, make_rebalancing_env
    from ridebench.instance.export import export
    from ridebench.instance.generate import generate
    from ridebench.instance.instance import Instance, load
    from ridebench.instance.validate import validate
    from ridebench.networks.geodataframes import geodataframes
    from ridebench.policies.training.train import train
    from ridebench.recipes.build import build
    from ridebench.recipes.create import create
    from ridebench.recipes.inspect import inspect
    from ridebench.reporting.report import report
    from ridebench.scoring.evaluate import evaluate
    from ridebench.scoring.score import score
    from ridebench.scoring.sweep import sweep
    from ridebench.scoring.verify import verify
    from ridebench.sources.read import read_trips

# Imported on first use, so that loading an instance waits for neither numba nor geopandas.
_HOMES = {
    "AgentPolicy": "environment.env",
    "Briefing": "engine.briefing",
    "Decision": "engine.options",
    "Instance": "instance.instance",
    "Kind": "engine.options",
    "LinearProgram": "common.lp",
    "Options": "engine.options",
    "ParallelPolicy": "environment.parallel",
    "Policy": "engine.policy",
    "Simulator": "engine.simulator",
    "RebalancingPolicy": "environment.rebalancing",
    "Plans": "engine.state",
    "State": "engine.state",
    "bound": "bounds.bound",
    "build": "recipes.build",
    "compiled": "engine.jit",
    "create": "recipes.create",
    "evaluate": "scoring.evaluate",
    "export": "instance.export",
    "generate": "instance.generate",
    "geodataframes": "networks.geodataframes",
    "inspect": "recipes.inspect",
    "load": "instance.instance",
    "make_env": "environment.env",
    "make_parallel_env": "environment.parallel",
    "make_rebalancing_env": "environment.rebalancing",
    "read_trips": "sources.read",
    "report": "reporting.report",
    "score": "scoring.score",
    "sweep": "scoring.sweep",
    "train": "policies.training.train",
    "validate": "instance.validate",
    "verify": "scoring.verify",
}

__all__ = [
    "AgentPolicy",
    "Briefing",
    "Decision",
    "InputError",
    "Instance",
    "Kind",
    "LinearProgram",
    "Options",
    "ParallelPolicy",
    "Plans",
    "Policy",
    "PolicyError",
    "RebalancingPolicy",
    "Simulator",
    "State",
    "VerificationError",
    "__version__",
    "bound",
    "build",
    "compiled",
    "create",
    "evaluate",
    "export",
    "generate",
    "geodataframes",
    "inspect",
    "load",
    "make_env",
    "make_parallel_env",
    "make_rebalancing_env",
    "read_trips",
    "report",
    "score",
    "sweep",
    "train",
    "validate",
    "verify",
]

# Registers the environment for those who use Gymnasium, and costs the others nothing.
if "gymnasium" in sys.modules:
    importlib.import_module("ridebench.environment")


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ridebench' has no attribute '{name}'")
    value = getattr(importlib.import_module(f"ridebench.{_HOMES[name]}"), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return __all__
