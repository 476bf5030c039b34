"""New instances from the models of another."""

import operator
import os

import numpy as np

from ridebench.common.errors import InputError, require_within
from ridebench.instance.disruptions import Setting
from ridebench.instance.instance import Instance, InstanceLike, load
from ridebench.instance.manifest import EpisodePlan, Manifest, Parent, scale_of
from ridebench.instance.rules import (
    DEFAULT_SETTING,
    MAX_EPISODE_REQUESTS,
    MAX_EPISODES,
    MAX_SCALE,
    MAX_SEED,
    MAX_VEHICLES,
    check_size,
)
from ridebench.instance.sampling import with_test_episodes
from ridebench.instance.storage import INSTANCE_FOLDER, instance_digest, write_instance
from ridebench.instance.tables import FITTED_TABLES, NETWORK_TABLES, STATION_TABLES, STREET_TABLES


def generate(
    instance: InstanceLike,
    out: str | os.PathLike[str],
    *,
    scale: float | None = None,
    requests: int | None = None,
    vehicles: int | None = None,
    episodes: int | None = None,
    seed: int | None = None,
    overwrite: bool = False,
) -> Instance:
    """Draw a new instance from the fitted models of another, with no trips or downloads.

    What is not given stays as it is in `instance`.

    Args:
        instance: A published id, an instance's folder or an `Instance`.
        out: The folder to write.
        scale: The demand, as a share of the real demand, or of the demand stated to `create`.
        requests: The number of requests in every episode, in place of `scale`.
        vehicles: The fleet of the setting "default". Without it, the fleet grows with the
            demand. Other settings' fleets, plugs, hires and `max_inbound` keep their proportion.
        episodes: The number of test episodes to store, or to pin if `instance` pins its own.
        seed: The seed of all three splits.
        overwrite: Whether to replace an earlier instance in `out`.

    Returns:
        The new instance, which has an id and a digest of its own.

    Raises:
        InputError: An argument is out of range, the instance would be too large or has no models
            of demand, or `out` holds something else.
    """
    parent = load(instance)
    old = parent._manifest
    parent._require_demand_model("to draw from")
    scale, requests = _volume(old, scale, requests)
    episodes = old.episodes.test if episodes is None else operator.index(episodes)
    seed = old.episodes.seed if seed is None else operator.index(seed)
    require_within("The number of episodes", episodes, 1, MAX_EPISODES)
    require_within("The seed", seed, 0, MAX_SEED)

    growth = _fleet_growth(old, scale, vehicles)
    stored = _grown(old.episodes.vehicles, growth)
    check_size(old.mean_requests * scale, stored, episodes)
    changes = {"mode": "model", "scale": scale, "requests": requests, "seed": seed}
    changes |= {"test": episodes, "vehicles": stored, "drawn_splits": ()}
    plan = EpisodePlan.parse(old.episodes.model_dump() | changes, "generate")
    settings = {name: _grown_rules(rules, growth) for name, rules in old.settings.items()}
    fitted = {
        name: parent._tables[name]
        for name in (*NETWORK_TABLES, *STATION_TABLES, *STREET_TABLES, *FITTED_TABLES)
        if name in old.tables
    }
    if growth != 1 and any(rules.plugs == "listed" for rules in settings.values()):
        # A station that lists no plug counts as one.
        plugs = np.rint(np.maximum(fitted["stations"]["plugs"], 1) * growth)
        fitted["stations"] = fitted["stations"] | {"plugs": np.clip(plugs, 1, MAX_VEHICLES)}
    root = old.generated_from or Parent(id=old.id, digest=old.digest)
    name, _, version = root.id.rpartition("-")
    with INSTANCE_FOLDER.claimed(out, overwrite) as folder:
        write_instance(
            out,
            f"{name}-g{instance_digest(old.tables, plan)[:8]}-{version}",
            with_test_episodes(fitted, plan, old.is_pinned),
            plan,
            settings,
            old.model_copy(update={"generated_from": root}),
            overwrite,
        )
    return Instance(folder)


def _volume(old: Manifest, scale: float | None, requests: int | None) -> tuple[float, int | None]:
    """The new scale and, if this or the old instance states one, the number of requests."""
    if scale is None and requests is None:
        return old.episodes.scale, old.episodes.requests
    if scale is not None and requests is not None:
        raise InputError("Both the scale and the number of requests are given. Give only one.")
    if requests is not None:
        require_within("The number of requests", operator.index(requests), 1, MAX_EPISODE_REQUESTS)
        return scale_of(requests, old.mean_requests), int(requests)
    if scale is None or not 0 < scale <= MAX_SCALE:
        raise InputError(
            f"The scale is {scale}; give the share of real demand, above 0 and up to {MAX_SCALE:,}."
        )
    return float(scale), old.episodes.at_scale(scale, old.mean_requests).requests


def _fleet_growth(old: Manifest, scale: float, vehicles: int | None) -> float:
    if vehicles is None:
        return scale / old.episodes.scale
    require_within("The number of vehicles", operator.index(vehicles), 1, MAX_VEHICLES)
    return vehicles / old.settings[DEFAULT_SETTING].vehicles


def _grown_rules(rules: Setting, growth: float) -> Setting:
    changes: dict[str, object] = {"vehicles": _grown(rules.vehicles, growth)}
    if rules.hires:
        hired = min(_grown(rules.hires.vehicles, growth), MAX_VEHICLES)
        changes["hires"] = rules.hires.model_copy(update={"vehicles": hired})
    if rules.max_inbound:
        changes["max_inbound"] = min(_grown(rules.max_inbound, growth), MAX_VEHICLES)
    if isinstance(rules.plugs, int):
        changes["plugs"] = min(_grown(rules.plugs, growth), MAX_VEHICLES)
    elif isinstance(rules.plugs, tuple):
        changes["plugs"] = tuple(n and min(_grown(n, growth), MAX_VEHICLES) for n in rules.plugs)
    return rules.model_copy(update=changes)


def _grown(fleet: int, growth: float) -> int:
    return max(1, round(fleet * growth))
