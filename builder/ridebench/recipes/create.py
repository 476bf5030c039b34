"""Making an instance from a stated network and demand, without trips, polygons or downloads."""

import math
import os
import re
import unicodedata
from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

from pydantic import Field, model_validator

from ridebench.common.columns import Columns
from ridebench.common.documents import Document
from ridebench.common.errors import InputError, counted
from ridebench.instance.disruptions import Setting
from ridebench.instance.instance import Instance, InstanceLike, load
from ridebench.instance.manifest import (
    ODBL_NOTICE,
    Creation,
    EpisodeCount,
    EpisodePlan,
    NetworkReport,
    Provenance,
    Seed,
)
from ridebench.instance.rules import DEFAULT_SETTING, MAX_SECONDS, Name, Rules, check_size
from ridebench.instance.sampling import with_test_episodes
from ridebench.instance.storage import INSTANCE_FOLDER, write_instance
from ridebench.instance.task import plain
from ridebench.instance.travel import Travel
from ridebench.recipes.settings import check_fit, check_waits, completed, with_seats_for_all
from ridebench.recipes.stated_days import even_rates, read_days
from ridebench.recipes.stated_network import StatedNetwork
from ridebench.recipes.stated_rates import DEFAULT_FARES, model_tables, read_rates
from ridebench.recipes.variant import variant_of

_DRAWN_EPISODES = 30


def create(
    out: str | os.PathLike[str],
    *,
    like: InstanceLike | None = None,
    nodes: Any = None,
    arcs: Any = None,
    graph: Any = None,
    rates: Any = None,
    requests: Any = None,
    stations: Any = None,
    settings: Mapping[str, Mapping[str, Any] | Rules] | None = None,
    minutes: int = 1440,
    episodes: int | None = None,
    seed: int = 0,
    description: str = "",
    overwrite: bool = False,
) -> Instance:
    """Make an instance from a network and a demand that you state. Nothing is downloaded.

    Give the network as `nodes` and `arcs`, or as `graph`. Give the demand as `rates` or as
    `requests`. A table is a DataFrame, or what pandas makes one of, such as a dict of columns.
    Without stated fares, a ride pays $2.50 and $1.50 a kilometre. Or give `like`, with
    `requests` or `settings` or both, to save a variant of another instance.

    Args:
        out: The folder to write. Its name gives the instance's id, so "toy" becomes "toy-v1".
        like: An instance whose network, models, days and settings are kept. `requests` take the
            place of its days, and name nodes by number. `settings` join or replace its own.
        nodes: A table with the columns `node`, `lon` and `lat`, and optionally `name`. A node's
            label may be of any kind. Labels from 0 to n-1 are the nodes' numbers, and other nodes
            are numbered in the order given. The instance's `nodes` has the labels as `zone`.
        arcs: A table of one-way roads, with the columns `tail`, `head`, `seconds` and `meters`.
            An arc from a node to itself gives the time and length of a ride within that node.
        graph: A networkx graph of any kind, such as one from OSMnx. Edges need `seconds` or
            `travel_time`, and `meters` or `length`. Nodes may have `lon` and `lat`, or `x` and
            `y` in the graph's `crs`. An undirected edge is a two-way road.
        rates: A table with the columns `origin`, `destination` and `per_hour`, and optionally
            `start_s`, `end_s` and `fare`. Each row is a Poisson process of requests, each for one
            passenger. Rows whose periods overlap add up.
        requests: A table with the columns `time_s`, `origin` and `destination`, and optionally
            `passengers`, `fare`, `episode` and `split`. Each episode is replayed as a day, and is
            a test day unless its split is "train" or "validation". The models that policies see
            are the training days' means, or an even demand if there is no training day. A split
            without days is drawn from those models. Any other column travels with the requests.
        stations: A table of charging stations, with the column `node` and optionally `plugs`.
        settings: The rules of each setting by its name, as in a recipe. The setting "default"
            must state `vehicles`, which is also the fleet of any setting that states none.
        minutes: The length of an episode. It is a day by default.
        episodes: The number of test episodes to store. By default it is 30 with `rates`, and
            the number of test days with `requests`. Further episodes repeat those days, with the
            fleet starting elsewhere.
        seed: The seed of the drawn requests, and of where the vehicles start.
        description: A line for `ridebench info` and the data card.
        overwrite: Whether to replace an instance that is already in `out`.

    Returns:
        The new instance, as `ridebench.load(out)` would open it.

    Raises:
        InputError: A column is missing, a node is unknown, a value is out of range, the network
            is in pieces, a setting cannot work, or `out` cannot be written. The message names the
            row and the remedy, and nothing is written.
    """
    if like is not None:
        unused = {
            "nodes": nodes,
            "arcs": arcs,
            "graph": graph,
            "rates": rates,
            "stations": stations,
        }
        unused |= {"minutes": None if minutes == 1440 else minutes, "seed": seed or None}
        for name in (name for name, value in unused.items() if value is not None):
            raise InputError(f"With `like`, {name} is that instance's. Leave out one of the two.")
        with INSTANCE_FOLDER.claimed(out, overwrite) as folder:
            variant = variant_of(load(like), requests, plain(settings or {}), episodes, description)
            write_instance(out, _id_of(folder.name), *variant, overwrite)
        return Instance(folder)
    if (rates is None) == (requests is None):
        raise InputError("Give the demand as either rates or requests, and not as both.")
    stated = {"minutes": minutes, "episodes": episodes, "seed": seed, "description": description}
    chosen = _Choices.parse(plain(stated | {"settings": settings}), "create")
    check_waits(chosen.settings)
    with INSTANCE_FOLDER.claimed(out, overwrite) as folder:
        network = _network(nodes, arcs, graph)
        if requests is None:
            demand = _of_rates(rates, network, stations, chosen)
        else:
            demand = _of_requests(requests, network, stations, chosen)
        plan, tables = _plan(chosen, demand), demand.tables
        rules = {n: with_seats_for_all(n, own, tables) for n, own in chosen.settings.items()}
        check_fit(rules, plan, tables)
        is_from_osm = graph is not None and "OSMnx" in str(graph.graph.get("created_with"))
        provenance = Provenance(
            description=chosen.description,
            credit="",
            terms=ODBL_NOTICE if is_from_osm else "",
            sources=[],
            cleaning=None,
            network=NetworkReport(kind=network.kind, area=[], left_out=[], notes=network.notes),
            fit=None,
            created=Creation(
                demand="rates" if requests is None else "requests",
                mean_requests=demand.mean_requests,
                notes=demand.notes,
            ),
        )
        tables = with_test_episodes(tables, plan)
        write_instance(out, _id_of(folder.name), tables, plan, rules, provenance, overwrite)
    return Instance(folder)


class _Choices(Document):
    """The arguments that are not tables."""

    minutes: Annotated[int, Field(ge=1, le=MAX_SECONDS // 60, strict=True)]
    episodes: EpisodeCount | None
    seed: Seed
    description: str
    settings: dict[Name, Setting]

    @property
    def horizon_s(self) -> int:
        return self.minutes * 60

    @model_validator(mode="before")
    @classmethod
    def _complete_settings(cls, data: dict[str, Any]) -> dict[str, Any]:
        stated = data["settings"]
        default = stated.get(DEFAULT_SETTING) if isinstance(stated, dict) else None
        if not isinstance(default, dict) or not {"vehicles", "like"} & default.keys():
            raise ValueError(
                "settings must state the fleet of the setting 'default', as in "
                "settings={'default': {'vehicles': 10}}."
            )
        return data | {"settings": completed(stated, default.get("vehicles", 0))}


class _StatedDemand(NamedTuple):
    tables: dict[str, Columns]
    """All but the test episodes."""
    notes: list[str]
    plan: dict[str, Any]
    """The keys of the episode plan that the kind of demand decides."""

    @property
    def mean_requests(self) -> float:
        return math.fsum(self.tables["arrivals"]["requests"])


def _network(nodes: Any, arcs: Any, graph: Any) -> StatedNetwork:
    if not (nodes is None) == (arcs is None) == (graph is not None):
        raise InputError("Give the network as either nodes and arcs, or graph, and not as both.")
    return StatedNetwork.of_frames(nodes, arcs) if graph is None else StatedNetwork.of_graph(graph)


def _of_rates(given: Any, network: StatedNetwork, stations: Any, chosen: _Choices) -> _StatedDemand:
    rates = read_rates(given, network, chosen.horizon_s)
    tables = network.tables(rates, stations)
    tables |= model_tables(rates, tables["nodes"], Travel.from_tables(tables, 0).paths)
    fares = "Fares are as stated." if "fare" in rates else DEFAULT_FARES
    notes = ["Requests are Poisson arrivals at the stated rates.", fares]
    return _StatedDemand(
        tables, notes, {"mode": "model", "test": chosen.episodes or _DRAWN_EPISODES}
    )


def _of_requests(
    given: Any, network: StatedNetwork, stations: Any, chosen: _Choices
) -> _StatedDemand:
    days = read_days(given, network.ends, chosen.horizon_s)
    plan = days.plan(chosen.episodes)
    tables = network.tables(days.trips, stations)
    travel = Travel.from_tables(tables, 0)
    tables |= days.tables(travel)
    if training := days.days_in("train"):
        rates, parties = days.mean_rates(chosen.horizon_s), {"parties": days.parties()}
        note = f"Rates are the means, by pair and hour, of {counted(training, 'training day')}."
    else:
        vehicles = chosen.settings[DEFAULT_SETTING].vehicles
        rates, parties = even_rates(travel, vehicles, chosen.horizon_s), {}
        note = "No training day was given, so the models have an even, made-up demand."
    tables |= model_tables(rates, tables["nodes"], travel.paths) | parties
    fares = "A pair's fare is its mean on those days." if "fare" in rates else DEFAULT_FARES
    if "fare" in days.trips:
        fares += " The given requests keep their own fares."
    return _StatedDemand(tables, [note, fares], plan)


def _plan(chosen: _Choices, demand: _StatedDemand) -> EpisodePlan:
    vehicles = max(rules.vehicles for rules in chosen.settings.values())
    days = demand.tables.get("real_days")
    size = days["requests"].mean() if days else demand.mean_requests
    check_size(size, vehicles, demand.plan["test"], "Give less demand, or fewer minutes.")
    parks = any(rules.parking == "stations" for rules in chosen.settings.values())
    keys = {"horizon_s": chosen.horizon_s, "scale": 1.0, "seed": chosen.seed}
    fleet = {"vehicles": vehicles, "fleet_start": "stations" if parks else "anywhere"}
    return EpisodePlan.parse(demand.plan | keys | fleet, "create")


def _id_of(folder_name: str) -> str:
    """Such as "my-toy-v1" for "My Toy". A name that ends in a version keeps it."""
    letters = unicodedata.normalize("NFKD", folder_name).encode("ascii", "ignore").decode()
    name = "-".join(re.findall(r"[a-z0-9]+(?:[_.][a-z0-9]+)*", letters.lower())) or "instance"
    return name if re.search(r"-v[1-9][0-9]*$", name) else f"{name}-v1"
