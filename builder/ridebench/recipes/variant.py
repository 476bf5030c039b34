"""A variant of an instance, with requests or settings of the user's own."""

from functools import partial
from typing import Any, NamedTuple

from ridebench.common.columns import Columns
from ridebench.common.documents import Document
from ridebench.common.errors import InputError
from ridebench.instance.disruptions import Setting
from ridebench.instance.instance import Instance
from ridebench.instance.manifest import EpisodePlan, Parent, Provenance
from ridebench.instance.rules import DEFAULT_SETTING, Name, check_size
from ridebench.instance.sampling import FareModel, with_test_episodes
from ridebench.instance.tables import EPISODE_TABLES, OWN_TABLES, PIN_TABLES, REAL_DAY_TABLES
from ridebench.recipes.frames import Frame
from ridebench.recipes.settings import check_fit, check_waits, completed, with_seats_for_all
from ridebench.recipes.stated_days import read_days

_OF_TESTS = EPISODE_TABLES | PIN_TABLES


class Variant(NamedTuple):
    """What `write_instance` takes."""

    tables: dict[str, Columns]
    plan: EpisodePlan
    settings: dict[str, Setting]
    provenance: Provenance


class _Settings(Document):
    settings: dict[Name, Setting]


def variant_of(
    parent: Instance, requests: Any, stated: Any, episodes: int | None, description: str
) -> Variant:
    """The parent with those requests as its days, if any, and with the `stated` settings too."""
    old, settings = parent._manifest, _settings(parent, stated)
    tables = {name: parent._tables[name] for name in old.tables if name not in _OF_TESTS}
    vehicles = max(old.episodes.vehicles, *(rules.vehicles for rules in settings.values()))
    changes: dict[str, Any] = {"vehicles": vehicles, "test": episodes or old.episodes.test}
    if requests is not None:
        days = read_days(requests, partial(_ends, parent), parent.horizon_s)
        changes |= days.plan(episodes) | {"requests": None}
        tables = {n: t for n, t in tables.items() if n not in REAL_DAY_TABLES | OWN_TABLES}
        ride = (days.trips[key] for key in ("origin", "destination", "time_s"))
        fares = {"fare": FareModel(tables, parent._travel).typical(*ride).round(2)}
        tables |= days._replace(trips=fares | days.trips).tables(parent._travel)
    plan = EpisodePlan.parse(old.episodes.model_dump() | changes, "create")
    if requests is None:
        check_size(old.mean_requests * plan.scale, vehicles, plan.test, "Store fewer episodes.")
    settings = {name: with_seats_for_all(name, rules, tables) for name, rules in settings.items()}
    check_fit(settings, plan, tables)
    made = {
        "description": description or f"A variant of {old.id}",
        "generated_from": old.generated_from or Parent(id=old.id, digest=old.digest),
        "recipe": None,
        "has_stated_days": old.has_stated_days or requests is not None,
    }
    tables = with_test_episodes(tables, plan, old.is_pinned and requests is None)
    return Variant(tables, plan, settings, old.model_copy(update=made))


def _settings(parent: Instance, stated: Any) -> dict[str, Setting]:
    """A stated setting is like the parent's default, unless it names another."""
    if not isinstance(stated, dict):
        raise InputError("Give settings as a dictionary of names and rules.")
    own = {name: rules.model_dump(mode="json") for name, rules in parent._manifest.settings.items()}
    for name, rules in stated.items():
        like = name if name in own else DEFAULT_SETTING
        try:
            # Under a name of its own, as it may start from the setting that it replaces.
            new = {"like": like} | rules if isinstance(rules, dict) else rules
            own[name] = completed(own | {"": new}, 1)[""]
        except ValueError as error:
            raise InputError(f"create: settings.{name}: {error}") from None
    settings = _Settings.parse({"settings": own}, "create").settings
    check_waits({name: settings[name] for name in stated})
    return settings


def _ends(parent: Instance, frame: Frame) -> Columns:
    last = parent._travel.paths.nodes - 1
    ends = {end: frame.numbers(end, 0, last, whole=True) for end in ("origin", "destination")}
    if "local_rides" not in parent._tables:
        frame.refuse(
            ends["origin"] == ends["destination"],
            lambda _: "the ride starts and ends at one node, and so has no duration. Remove it.",
        )
    return {end: nodes.astype(int) for end, nodes in ends.items()}
