"""Turning a policy's name, file, module, class or object into a policy."""

from pathlib import Path
from typing import Final

from ridebench.common.errors import InputError, suggest
from ridebench.engine.briefing import briefing_of
from ridebench.engine.policy import Policy
from ridebench.instance.catalogue import PUBLISHED_WEIGHTS, weights_files
from ridebench.instance.task import Task
from ridebench.policies.adp.config import METHODS
from ridebench.policies.fluid import Fluid, misfit
from ridebench.policies.greedy import GreedySpread, GreedyTopUp
from ridebench.policies.importing import imported, one_line
from ridebench.policies.insertion import Insertion
from ridebench.policies.lookahead.policy import Lookahead
from ridebench.policies.myopic import Myopic, MyopicRebalance
from ridebench.policies.neural import NEURAL, has_torch, require_torch
from ridebench.policies.simple import Nearest, PowerOfK, Random, Reopt
from ridebench.policies.training import TRAINED
from ridebench.policies.training.tables import stored_vfa
from ridebench.policies.training.weights import read_weights

BUILT_IN: Final[dict[str, type[Policy]]] = {
    "random": Random,
    "nearest": Nearest,
    "myopic": Myopic,
    "myopic-rebalance": MyopicRebalance,
    "greedy-spread": GreedySpread,
    "greedy-top-up": GreedyTopUp,
    "reopt": Reopt,
    "power-of-k": PowerOfK,
    "fluid": Fluid,
    "lookahead": Lookahead,
    "insertion": Insertion,
}
FORMS: Final = "Give your own as file.py:Class, module:Class or exec:COMMAND, or as NAME@WEIGHTS."
NAMES: Final = (*BUILT_IN, *TRAINED)
_MANY_MOVES = 1_000_000

PolicyLike = str | Policy | type[Policy]


def is_built_in(source: PolicyLike) -> bool:
    """Whether `source` is a built-in policy's name, with or without weights."""
    return isinstance(source, str) and (source in BUILT_IN or source.partition("@")[0] in TRAINED)


def load_policy(source: PolicyLike, task: Task) -> Policy:
    """The policy as an object. A trained one gets its weights for the task."""
    name = source.partition("@")[0] if isinstance(source, str) else None
    if name in NEURAL:
        require_torch(name)
    weights = weights_of(source, task)
    if weights is None or name is None:
        return load_without_weights(source)
    if name in METHODS:
        return stored_vfa(weights, task, name)[1]
    from ridebench.policies.training.networks import stored_agent

    return stored_agent(weights, task, name)


def load_without_weights(source: PolicyLike) -> Policy:
    """The same, for a policy that needs no task to load."""
    found = _find(source) if isinstance(source, str) else source
    if isinstance(found, type) and issubclass(found, Policy):
        try:
            return found()
        except Exception as error:
            remedy = (
                "It must define decide and take no arguments, or be given as an object."
                if isinstance(error, TypeError)
                else "Fix that first."
            )
            raise InputError(
                f"Cannot make a {found.__name__}: {one_line(error)}. {remedy}"
            ) from error
    if not isinstance(found, Policy):
        raise InputError(
            f"{source!r} is not a policy. Derive a class from ridebench.Policy and define "
            "decide(self, state)."
        )
    return found


def weights_of(source: PolicyLike, task: Task) -> Path | None:
    """The weights file that `source` stands for on this task, if it is a trained policy."""
    if not isinstance(source, str) or source.partition("@")[0] not in TRAINED:
        return None
    name, _, given = source.partition("@")
    place = Path(given).expanduser() if given else PUBLISHED_WEIGHTS
    if not place.is_dir():
        return place
    if path := _find_weights(place, task, name):
        return path
    raise InputError(
        f"No weights of '{name}' are {f'in {place}' if given else 'published'} for "
        f"{task.instance.id}, setting {task.setting}. Make them with `ridebench train`, and give "
        f"{name}@FILE."
    )


def _find_weights(folder: Path, task: Task, name: str) -> Path | None:
    """The task's own weights. A changed task also takes those of any setting, if they fit."""
    manifest = task.instance._manifest
    settings = [task._folder_name, *([task._base, *manifest.settings] if task.changes else [])]
    found = [path for one in settings for path in weights_files(folder, manifest, one, name)]
    fitting = (path for path in found if not task.changes or not read_weights(path)[0].misfit(task))
    return next(fitting, found[0] if found else None)


def suited_to(task: Task) -> list[str]:
    """The built-in policies that are made for the task's rules, or have weights that fit them."""
    moves = task.rules.fleet_size * task.instance._travel.paths.nodes
    suits = {
        # It lists every option.
        Random.name: task.rules.relocation != "anywhere" or moves <= _MANY_MOVES,
        Reopt.name: task.rules.relocation == "stations",
        PowerOfK.name: task.rules.session_s is not None,
        Insertion.name: task.rules.pooling == "any",
        Fluid.name: misfit(briefing_of(task)) is None,
        **{name: _has_weights(name, task) for name in TRAINED},
    }
    return [name for name in NAMES if suits.get(name, True)]


def _has_weights(name: str, task: Task) -> bool:
    path = _find_weights(PUBLISHED_WEIGHTS, task, name)
    if name in NEURAL and not has_torch():
        return False
    return path is not None and read_weights(path)[0].misfit(task) is None


def name_of(policy: Policy) -> str:
    """The policy's label in results."""
    kind = type(policy)
    name = " ".join(str(getattr(policy, "name", None) or "").split()) or kind.__name__
    # Results are compared with the built-in ones by label, so no other policy may bear theirs.
    if name in NAMES and not kind.__module__.startswith(f"{__package__}."):
        return f"own-{name}" if kind.__name__ in NAMES else kind.__name__
    return name


def _find(text: str) -> object:
    if text in BUILT_IN:
        return BUILT_IN[text]
    place, _, name = text.rpartition(":")
    if not place or not name.isidentifier():
        raise InputError(f"There is no policy '{text}'. {suggest(text, NAMES)} {FORMS}")
    return imported(place, name)
