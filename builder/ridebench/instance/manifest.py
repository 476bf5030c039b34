"""An instance's manifest, with the facts of its making and its publishers' notices."""

import datetime
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Final, Literal, Self

from pydantic import Field, StringConstraints, WithJsonSchema, field_validator, model_validator

from ridebench.common.documents import Document
from ridebench.common.errors import InputError, counted
from ridebench.instance.disruptions import Setting
from ridebench.instance.rules import (
    DEFAULT_SETTING,
    MAX_EPISODE_REQUESTS,
    MAX_EPISODES,
    MAX_SCALE,
    MAX_SEED,
    FleetSize,
    Name,
    PositiveSeconds,
    Rules,
)

FORMAT: Final = 2
MANIFEST_FILE: Final = "manifest.json"
Sha256 = Annotated[str, StringConstraints(pattern=r"^[0-9a-f]{64}$")]
Scale = Annotated[float, Field(gt=0, le=MAX_SCALE, strict=True)]
Seed = Annotated[int, Field(ge=0, le=MAX_SEED, strict=True)]
Mode = Literal["model", "resample", "replay"]
FleetStart = Literal["anywhere", "stations"]
RequestCount = Annotated[int, Field(ge=1, le=MAX_EPISODE_REQUESTS, strict=True)]
EpisodeCount = Annotated[int, Field(ge=1, le=MAX_EPISODES, strict=True)]
CHICAGO_NOTICE: Final = (
    "This site provides applications using data that has been modified for use from its original "
    "source, www.cityofchicago.org, the official website of the City of Chicago. The City of "
    "Chicago makes no claims as to the content, accuracy, timeliness, or completeness of any of "
    "the data provided at this site. The data provided at this site is subject to change at any "
    "time. It is understood that the data provided at this site is being used at one's own risk."
)
ODBL_NOTICE: Final = (
    "What derives from OpenStreetMap's streets is (c) OpenStreetMap contributors, under the Open "
    "Database License 1.0 (https://opendatacommons.org/licenses/odbl/1-0/)."
)


def scale_of(requests: float, real_requests: float) -> float:
    """The share of real demand that a stated number of requests is."""
    return float(f"{requests / real_requests:.6g}")


class EpisodePlan(Document):
    """How episodes arise. Part of the instance's digest."""

    mode: Mode = "model"
    """Requests are drawn from the models, or are some or all trips of a real day."""
    start_s: Annotated[int, Field(ge=0, lt=86_400)] = 0
    """The local clock time at which an episode starts, in seconds after midnight."""
    horizon_s: PositiveSeconds = 86_400
    """An episode's length."""
    scale: Annotated[float, Field(gt=0)]
    """Demand as a share of the real demand."""
    requests: RequestCount | None = None
    """A stated number of requests in every episode."""
    seed: Seed
    """The seed of all three splits."""
    test: EpisodeCount
    """The number of stored or pinned test episodes."""
    vehicles: FleetSize
    """Vehicles stored for each episode."""
    fleet_start: FleetStart = "anywhere"
    """At any node; or at stations, as the drop-offs of the last hour of demand are spread."""
    drawn_splits: tuple[Literal["train", "validation"], ...] = ()
    """The splits that have no days of their own, and are drawn from the models in any mode."""

    def is_drawn(self, split: str) -> bool:
        """Whether the split's requests come from the models."""
        return self.mode == "model" or split in self.drawn_splits

    def horizon_under(self, rules: Rules) -> int:
        """The length of the episodes that are played under these rules."""
        return rules.window._length_s if rules.window else self.horizon_s

    def at_scale(self, scale: float, real_requests: float) -> Self:
        """The plan with another demand. A stated number of requests follows it."""
        is_kept = self.requests is None or scale == self.scale
        requests = self.requests if is_kept else max(1, round(scale * real_requests))
        return self.model_copy(update={"scale": scale, "requests": requests})


class TableEntry(Document):
    """One Parquet table."""

    rows: int
    digest: Sha256


class SourceFile(Document):
    """A file that the instance was made from."""

    role: Literal["trips", "timed_trips", "zones", "streets", "stations", "weights"]
    name: str
    sha256: Sha256
    rows: int
    layout: str


class CleaningReport(Document):
    """What became of the trip files' rows."""

    preset: str
    limits: dict[str, float | None]
    rows: int
    kept: int
    dropped: dict[str, int]
    """Rows by the first reason that applied. With `kept`, they add up to `rows`."""
    repaired: dict[str, int]
    """Kept rows by repair."""
    notes: list[str] = Field(default=[])
    """What else was done to the trips."""


class NetworkReport(Document):
    """How the network was made."""

    kind: str
    area: list[str]
    left_out: list[str]
    """Zones of the area that have no node."""
    notes: list[str] = Field(default=[])
    """How nodes were joined, and what was assumed."""


class PredictionError(Document):
    """Predicted against real values on held-out days."""

    trips: int
    median_abs_error: float
    """The median of |predicted / real - 1|."""
    bias: float
    """The median of predicted / real - 1."""


class Distance(Document):
    """Total variation distances from the held-out trips, at equal sample sizes."""

    model: float
    """To trips drawn from the models."""
    noise: float
    """To other real trips: what a perfect model would score."""


class Holdout(Document):
    """How models fitted without some days did on those days."""

    days: int
    trips: int
    travel_time: PredictionError | None
    fare: PredictionError | None
    distances: dict[str, Distance]


class NoiseEstimate(Document):
    """The `traffic_noise` at which rides vary as much as those of the held-out days."""

    value: float
    trips: int
    """The held-out trips that were compared with another of their pair and hour."""
    real_spread: float
    """The standard deviation of their log durations within a pair and hour, less outliers."""
    simulated_spread: float
    """The same for their paths over simulated days, at `value`."""
    distance_share: float | None
    """The part of the real variance that the trips' own distances explain, if they have any. On a
    network of zones, most of that is the size of a zone."""
    value_at_equal_distance: float | None
    """The value that matches the rest of the variance."""


class HourFit(Document):
    """The trips of a mean day that start in one clock hour: the real ones, and the models'."""

    hour: int
    real_trips: float
    model_trips: float
    real_fare: float | None
    """A mean, as are the others. It is null where there is nothing to take it over."""
    model_fare: float | None
    real_minutes: float | None
    model_minutes: float | None


class FitReport(Document):
    """What the models were fitted on, and how well they fit."""

    first_day: datetime.date
    last_day: datetime.date
    days: int
    trips: int
    sample: float
    """The share of all real trips that the files hold."""
    trips_per_day: float
    """All real trips of a mean day, within the area and hours that were fitted."""
    real_requests: float
    """Those within an episode: its mean demand at scale 1."""
    seconds_per_meter: float | None
    """The slope of the trips' durations on their straight-line lengths."""
    day_variation: float
    """The coefficient of variation of daily volume, less sampling noise."""
    travel_method: str
    holdout: Holdout | None
    traffic_noise: NoiseEstimate | None = None
    traffic_notes: list[str] = Field(default=[])
    """What that estimate lacks, or why there is none."""
    hours: list[HourFit] = Field(default=[])
    thin: list[str]
    """Where the data were thin, and what was assumed in their place."""


class Creation(Document):
    """The demand of an instance that was stated, and not built from trip files."""

    demand: Literal["rates", "requests"]
    mean_requests: float
    """The models' mean demand in an episode, at scale 1."""
    notes: list[str]
    """Where the models of demand and fares come from."""


class Parent(Document):
    """The instance whose models a generated instance was drawn from."""

    id: str
    digest: Sha256


class Provenance(Document):
    """The part of a manifest that describes the instance but does not shape its episodes."""

    description: str
    credit: str
    terms: str = ""
    """On which the data may be used."""
    caveats: list[str] = Field(default=[])
    """What the instance is not good for."""
    sources: list[SourceFile]
    cleaning: CleaningReport | None
    network: NetworkReport
    fit: FitReport | None
    created: Creation | None = None
    """In place of `cleaning` and `fit`, for an instance that was made without trip files."""
    generated_from: Parent | None = None
    recipe: dict[str, Any] | None = None
    """With all overrides. From `sources`, it builds this instance again, or `generated_from`."""
    has_stated_days: bool = False
    """Whether the requests that were given to `create` took the place of another's days."""

    @property
    def has_dates(self) -> bool:
        """Whether the `day` of a real trip is a date."""
        return self.created is None and not self.has_stated_days

    @property
    def mean_requests(self) -> float:
        """The mean demand of an episode that is drawn at scale 1."""
        if self.fit:
            return self.fit.real_requests
        assert self.created
        return self.created.mean_requests

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if not (self.cleaning is None) == (self.fit is None) == (self.created is not None):
            raise ValueError("it needs either 'cleaning' and 'fit', or 'created'. Restore it.")
        return self


class _Identity(Document):
    format: Annotated[Literal[2], WithJsonSchema({"enum": [1, 2]})]
    """Format 1 always has `cleaning` and `fit`."""
    id: Annotated[str, StringConstraints(pattern=r"^[a-z0-9]+([-_.][a-z0-9]+)*-v[1-9][0-9]*$")]
    digest: Sha256
    """Covers the tables' contents and `episodes`."""
    written_by: str
    """The version of ridebench."""


class Manifest(Provenance, _Identity):
    """The manifest of a ridebench instance."""

    episodes: EpisodePlan
    synthetic: bool | None
    """Whether demand exceeds the real demand; null if no real demand is known."""
    settings: dict[Name, Setting]
    tasks: dict[Name, Sha256]
    """The digest of the instance with each setting."""
    tables: dict[Name, TableEntry]

    @property
    def is_pinned(self) -> bool:
        """Whether the test episodes are drawn and checked against digests, and not stored."""
        return "pins" in self.tables

    @classmethod
    def stored_in(cls, folder: Path) -> Self:
        """Read an instance's manifest, in any format so far."""
        return cls.read(folder / MANIFEST_FILE, FORMAT, {1: lambda old: old | {"format": 2}})

    @field_validator("settings")
    @classmethod
    def _has_default(cls, settings: dict[str, Setting]) -> dict[str, Setting]:
        if DEFAULT_SETTING not in settings:
            raise ValueError(f"every instance needs the setting '{DEFAULT_SETTING}'. Restore it.")
        return settings


def facts(manifest: Manifest) -> dict[str, list[str]]:
    """Lines of text by topic, without the topics on which there is nothing to say."""
    plan, created, cleaning = manifest.episodes, manifest.created, manifest.cleaning
    network, tables = manifest.network, manifest.tables
    more = [f"and {len(network.left_out) - 5} more"] if len(network.left_out) > 5 else []
    percent = float(f"{plan.scale * 100:.3g}")
    volume = f"{percent:g}% of {f'the stated {created.demand}' if created else 'real demand'}"
    volume += ", synthetic" if manifest.synthetic else ""
    size = f"{plan.horizon_s / 3600:g} h with about {requests_an_episode(manifest):,} requests"
    drawn = [f"{split} episodes are drawn from the models" for split in plan.drawn_splits]
    held = "pinned by digest" if manifest.is_pinned else "stored"
    topics = {
        "digest": [manifest.digest],
        "models of": [manifest.generated_from.id] if manifest.generated_from else [],
        "network": [f"{tables['nodes'].rows:,} nodes, {tables['arcs'].rows:,} arcs"],
        "area": [] if created else [f"{', '.join(network.area) or 'all zones'} ({network.kind})"],
        "left out": network.left_out[:5] + more,
        "notes": network.notes + (cleaning.notes if cleaning else []),
        "episodes": [f"{plan.test} {held}, of {size} ({volume}; {plan.mode})", *drawn],
        "settings": list(_settings(manifest.settings)),
        "models": created.notes if created else [],
        **_facts_of_trips(manifest),
        "not for": manifest.caveats,
        "credit": [manifest.credit] if manifest.credit else [],
        "terms": [manifest.terms] if manifest.terms else [],
    }
    return {topic: lines for topic, lines in topics.items() if lines}


def _facts_of_trips(manifest: Manifest) -> dict[str, list[str]]:
    fit, cleaning = manifest.fit, manifest.cleaning
    if not fit or not cleaning:
        return {}
    days = f"{counted(fit.days, 'day')} between {fit.first_day} and {fit.last_day}"
    return {
        "fitted on": [f"{fit.trips:,} trips of {days} ({fit.sample * 100:g}% of all trips)"],
        "cleaning": [f"kept {cleaning.kept:,} of {cleaning.rows:,} rows ({cleaning.preset})"],
        "dropped": [f"{n:,} {why}" for why, n in cleaning.dropped.items() if n],
        "repaired": [f"{n:,} {why}" for why, n in cleaning.repaired.items() if n],
        "held out": list(_holdout(fit.holdout)),
        "traffic": [*_noise(fit.traffic_noise), *fit.traffic_notes],
        "thin data": fit.thin,
    }


def requests_an_episode(manifest: Manifest) -> int:
    """The mean number of requests in a stored episode, or the expected one if none is stored."""
    if manifest.is_pinned:
        return manifest.episodes.requests or round(manifest.mean_requests * manifest.episodes.scale)
    return round(manifest.tables["requests"].rows / manifest.episodes.test)


def _settings(settings: dict[str, Setting]) -> Iterator[str]:
    """Each in full, or as its changes to an earlier one if that is shorter."""
    earlier: dict[str, dict[str, object]] = {}
    for name, rules in settings.items():
        values = rules.model_dump(mode="json")
        ways = [rules_text(rules)]
        for other, theirs in earlier.items():
            changes = {key: value for key, value in values.items() if value != theirs[key]}
            ways.append(f"like {other}, {_pairs(changes)}".removesuffix(", "))
        earlier[name] = values
        yield f"{name}: {min(ways, key=len)}"


def rules_text(rules: Rules) -> str:
    """The main rules, and all that are not at their defaults."""
    shown = {"vehicles", "epoch_s", "response_s", "max_wait_s", "seats"}
    fields = type(rules).model_fields
    shown |= {key for key, value in rules if value != fields[key].default}
    return _pairs(rules.model_dump(mode="json", include=shown))


def _pairs(values: dict[str, object]) -> str:
    texts = {key: json.dumps(value, separators=(",", ":")) for key, value in values.items()}
    return " ".join(f"{key}={text}" for key, text in texts.items()).replace('"', "")


def _holdout(holdout: Holdout | None) -> Iterator[str]:
    if holdout is None:
        yield "nothing: too few days"
        return
    yield f"{holdout.trips:,} trips of {counted(holdout.days, 'day')}"
    for name, error in (("travel time", holdout.travel_time), ("fare", holdout.fare)):
        if error:
            yield f"{name}: median error {error.median_abs_error:.1%}, bias {error.bias:+.1%}"
    for name, distance in holdout.distances.items():
        yield f"{name}: distance {distance.model:.3f}, between real samples {distance.noise:.3f}"


def _noise(noise: NoiseEstimate | None) -> Iterator[str]:
    if noise is None:
        return
    yield (
        f"traffic_noise={noise.value:g} gives durations a spread of {noise.simulated_spread:.3f}; "
        f"{noise.trips:,} held-out trips have {noise.real_spread:.3f}"
    )
    if noise.distance_share is not None:
        yield (
            f"the trips' own distances explain {noise.distance_share:.0%} of the real variance; "
            f"traffic_noise={noise.value_at_equal_distance:g} gives the rest"
        )


def terms_with_notices(made: Provenance) -> str:
    """The stated terms, and each notice that the sources call for and that they lack."""
    is_due = {
        CHICAGO_NOTICE: any("chicago" in source.layout.lower() for source in made.sources),
        ODBL_NOTICE: any(source.role == "streets" for source in made.sources),
    }
    lacking = [notice for notice, due in is_due.items() if due and notice not in made.terms]
    return " ".join(filter(None, [made.terms, *lacking]))


def check_settings(
    settings: Mapping[str, Rules], plan: EpisodePlan, rows: Mapping[str, int]
) -> None:
    """Refuse rules that an instance cannot meet, whose tables have so many `rows`."""
    for name, rules in settings.items():
        by_node = rules.plugs if isinstance(rules.plugs, tuple) else ()
        has_own = isinstance(rules.plugs, int | tuple)
        needs_table = (rules._needs_stations and not has_own) or plan.fleet_start == "stations"
        if needs_table and "stations" not in rows:
            raise InputError(
                f"The setting '{name}' needs stations, and the network has none. Give --stations, "
                "the recipe's table network.stations, stations= to `create`, or the rule plugs."
            )
        if rules.window and rules.window.until_s > plan.horizon_s:
            raise InputError(
                f"The setting '{name}' has a window until {rules.window.until_s} s, but an episode "
                f"ends at {plan.horizon_s} s. Give from_s and until_s in seconds from the "
                "episode's start, and within it."
            )
        hires, horizon_s = rules.hires, plan.horizon_under(rules)
        if hires and hires.arrival.most_s > min(hires.end_s or horizon_s, horizon_s):
            raise InputError(
                f"The setting '{name}' has hires that arrive after their end_s or the horizon. "
                "Lower hires.arrival.most_s, which counts from the episode's start."
            )
        if rules.parking_cost and isinstance(rules.plugs, int) and "stations" not in rows:
            raise InputError(
                f"The setting '{name}' has a station at every node, where parking is free. Give "
                "plugs for each node, or leave out parking_cost."
            )
        if by_node and len(by_node) != rows["nodes"]:
            raise InputError(
                f"The setting '{name}' has plugs for {len(by_node)} nodes, but the network has "
                f"{rows['nodes']}. Give one number for each node."
            )
        if rules._pools and "local_rides" in rows:
            raise InputError(
                f"The setting '{name}' shares rides, but a ride within a region has no path to "
                "share. Set max_groups and max_requests to 1 and pooling to 'lone', or choose a "
                "finer network."
            )
        if rules.parking == "stations" and plan.fleet_start != "stations":
            raise InputError(
                f"The setting '{name}' parks only at stations, so the fleet must start there. Set "
                "the recipe's fleet_start='stations'."
            )
