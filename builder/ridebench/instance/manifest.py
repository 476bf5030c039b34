"""manifest.json: what an instance is, and what it was made from."""

import datetime
from typing import Annotated, Final, Literal

from pydantic import Field, StringConstraints, field_validator

from ridebench.common.documents import Document
from ridebench.instance.limits import MAX_EPISODE_REQUESTS, MAX_EPISODES, MAX_SCALE, MAX_SEED
from ridebench.instance.quantities import FleetSize, Name, PositiveSeconds
from ridebench.instance.rules import DEFAULT_SETTING, Rules

FORMAT: Final = 1
MANIFEST_FILE: Final = "manifest.json"

Sha256 = Annotated[str, StringConstraints(pattern=r"^[0-9a-f]{64}$")]
Scale = Annotated[float, Field(gt=0, le=MAX_SCALE, strict=True)]
Seed = Annotated[int, Field(ge=0, le=MAX_SEED, strict=True)]
Mode = Literal["model", "resample", "replay"]
FleetStart = Literal["anywhere", "stations"]
RequestCount = Annotated[int, Field(ge=1, le=MAX_EPISODE_REQUESTS, strict=True)]
EpisodeCount = Annotated[int, Field(ge=1, le=MAX_EPISODES, strict=True)]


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
    """The number of stored test episodes."""
    vehicles: FleetSize
    """Vehicles stored for each episode."""
    fleet_start: FleetStart = "anywhere"
    """At any node; or at stations, as the drop-offs of the last hour of demand are spread."""


class TableEntry(Document):
    """One Parquet table."""

    rows: int
    digest: Sha256


class Source(Document):
    """A file that the instance was made from."""

    role: Literal["trips", "zones", "streets", "stations", "weights"]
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
    thin: list[str]
    """Where the data were thin, and what was assumed in their place."""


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
    sources: list[Source]
    cleaning: CleaningReport
    network: NetworkReport
    fit: FitReport
    generated_from: Parent | None = None


class _Identity(Document):
    format: Literal[1]
    id: Annotated[str, StringConstraints(pattern=r"^[a-z0-9]+([-_.][a-z0-9]+)*-v[1-9][0-9]*$")]
    digest: Sha256
    """Covers the tables' contents and `episodes`."""
    written_by: str
    """The version of ridebench."""


class Manifest(Provenance, _Identity):
    """The manifest of a ridebench instance."""

    episodes: EpisodePlan
    synthetic: bool
    """Whether demand exceeds the real demand."""
    settings: dict[Name, Rules]
    tasks: dict[Name, Sha256]
    """The digest of the instance with each setting."""
    tables: dict[Name, TableEntry]

    @field_validator("settings")
    @classmethod
    def _has_default(cls, settings: dict[str, Rules]) -> dict[str, Rules]:
        if DEFAULT_SETTING not in settings:
            raise ValueError(f"every instance needs the setting '{DEFAULT_SETTING}'. Restore it.")
        return settings
