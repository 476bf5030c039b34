"""The checks by which the roles of a file's columns are held against their values.

`inspect` acts on what they find in its own guesses. A build warns of what they find in a recipe.
"""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ridebench.common.errors import InputError, log
from ridebench.common.tabular.parse import BLANKS, SAMPLE_ROWS
from ridebench.instance.rules import MAX_HEADCOUNT
from ridebench.instance.travel import DAY_S
from ridebench.sources.config import METERS_A_UNIT, SECONDS_A_UNIT, Cleaning, Reading
from ridebench.sources.layouts import ENDS
from ridebench.sources.read import OpenTrips

_KM_A_DEGREE = 111.2
_ROAD_A_STRAIGHT_KM = 1.3
# Fewer rows prove nothing, and a check then passes.
_FEWEST_ROWS = 20
_NEARLY_ALL = 0.98
# Whole minutes are left as they are: spreading them would cost the drop-off times.
_STEPS_S = (DAY_S, 3600, 1800, 1200, 900, 600, 300)
# A rank correlation below this is none.
_UNRELATED = 0.3
_MEASURES = ("fare", "distance", "duration", "passengers")
PLACES = [f"{end}_{part}" for end in ENDS for part in ("zone", "lon", "lat")]
_FLAGS = {"true", "false", "t", "f", "yes", "no", "y", "n"}
_STREET = (
    r"(?i)\b(?:st|street|ave?|avenue|rd|road|blvd|dr|drive|lane|block|rue|rua|calle|avenida|via)\b"
    r"|(?:stra(?:ss|ß)e|str\.|gasse|straat|weg)(?!\w)"
)


class TripSample:
    """A file's first trips. Equal rows count once, as they are no further evidence."""

    def __init__(self, trips: OpenTrips, reading: Reading, cleaning: Cleaning) -> None:
        self.trips, self.reading, self.cleaning = trips, reading, cleaning

    @cached_property
    def rows(self) -> pd.DataFrame:
        """By role, in the file's own units, with `elapsed` seconds and `straight` kilometres."""
        zones = ", ".join(
            f"CASE WHEN lower({end}_zone::VARCHAR) NOT IN {BLANKS} THEN {end}_zone::VARCHAR END "
            f"AS {end}_zone"
            for end in ENDS
        )
        east = "(dropoff_lon - pickup_lon) * cos(radians(pickup_lat))"
        first = self.trips.typed.table.workspace.connection.sql(
            f"""SELECT * REPLACE ({zones}), epoch(dropoff_time) - epoch(pickup_time) AS elapsed,
                CASE WHEN pickup_lon <> 0 AND dropoff_lon <> 0
                    THEN {_KM_A_DEGREE} * sqrt(({east}) ** 2 + (dropoff_lat - pickup_lat) ** 2)
                    END AS straight
            FROM ({self.trips.sql}) WHERE NOT malformed LIMIT {SAMPLE_ROWS}"""
        )
        return first.to_arrow_table().to_pandas().drop_duplicates()

    @cached_property
    def file_rows(self) -> pd.DataFrame:
        """The roles that the file has, with every equal row, and a total as one row."""
        typed = self.trips.typed
        first = f"FROM ({typed.sql}) WHERE NOT malformed LIMIT {SAMPLE_ROWS}"
        query = f"SELECT {', '.join(self.trips.fields)} {first}"
        return typed.table.workspace.connection.sql(query).to_arrow_table().to_pandas()

    @property
    def could_be_totals(self) -> bool:
        """Whether times and places are rounded, and no two rows agree in them all."""
        rows = self.file_rows.filter(["pickup_time", *PLACES]).dropna(subset="pickup_time")
        is_rounded = self.is_on_step(_STEPS_S[-1]) and not self.has_exact_places
        return len(rows) >= _FEWEST_ROWS and is_rounded and not rows.duplicated().any()

    def positive(self, name: str) -> pd.Series:
        """A column's values above zero."""
        values = self.rows[name].astype(float)
        return values[values > 0]

    @property
    def road_km(self) -> pd.Series:
        """How far trips go: by their coordinates, which need no unit, or else by their distance."""
        if len(straight := self.positive("straight")) >= _FEWEST_ROWS:
            return straight * _ROAD_A_STRAIGHT_KM
        return self.distance_km

    @property
    def distance_km(self) -> pd.Series:
        """The distances that the file states."""
        unit = self.trips.layout.city.distance_unit or "meters"
        return self.positive("distance") * METERS_A_UNIT[unit] / 1000

    @property
    def duration_s(self) -> pd.Series:
        """The durations that the file states."""
        unit = self.trips.layout.city.duration_unit or "seconds"
        return self.positive("duration") * SECONDS_A_UNIT[unit]

    @cached_property
    def step_s(self) -> int:
        """The step of five minutes or more to which all times are rounded unannounced, or 0."""
        is_known = self.reading.rounded_s is not None or self.trips.layout.city.rounded_s
        if is_known or len(self.rows) < _FEWEST_ROWS or not self.is_on_step(_STEPS_S[-1]):
            return 0
        # The first rows of a sorted file may all have one time, so the whole file decides.
        shares = ", ".join(f"avg((second % {step} = 0)::INTEGER)" for step in _STEPS_S)
        [(times, *on_step)] = self.trips.typed.table.workspace.rows(
            f"""SELECT max(second) - min(second), {shares} FROM (
                SELECT epoch_us(unnest([pickup_time, dropoff_time])) // 1000000 AS second
                FROM ({self.trips.sql}) WHERE NOT malformed)"""
        )
        steps = (s for s, share in zip(_STEPS_S, on_step, strict=True) if share >= _NEARLY_ALL)
        return next(steps, 0) if times else 0

    def is_on_step(self, step_s: int) -> bool:
        """Whether nearly all pickups are at multiples of the step."""
        times = self.rows["pickup_time"].dropna()
        return bool((times == times.dt.floor(f"{step_s}s")).mean() >= _NEARLY_ALL)

    @property
    def has_exact_places(self) -> bool:
        """Whether the pickups have coordinates that seldom recur, as a zone's centre would."""
        points = self.rows[["pickup_lon", "pickup_lat"]].dropna()
        return len(points) >= _FEWEST_ROWS and points.duplicated().mean() < 0.5


@dataclass(frozen=True)
class Misfit:
    """How a column's values speak against its role."""

    evidence: str
    """What follows the column's name in a sentence."""
    keys: Mapping[str, int] = field(default_factory=dict)
    """The recipe's keys with which the column can be used. Without any, it cannot."""


def _is_unrelated(one: pd.Series, other: pd.Series) -> bool:
    """Whether one measure fails to rise with another, as far as they show."""
    pairs = pd.concat([one, other], axis=1, join="inner").rank()
    if len(pairs) < _FEWEST_ROWS or pairs.nunique().min() < 2:
        return True
    return bool(np.corrcoef(pairs.to_numpy().T)[0, 1] < _UNRELATED)


def _no_time_of_day(sample: TripSample, _: str) -> Misfit | None:
    return Misfit("holds dates, all at midnight") if sample.step_s == DAY_S else None


def _twelve_hours(sample: TripSample, _: str) -> Misfit | None:
    if len(sample.rows) < _FEWEST_ROWS or sample.rows["pickup_time"].dt.hour.max() > 12:
        return None
    [hours] = sample.trips.typed.table.workspace.rows(
        f"""SELECT min(hour(pickup_time)), max(hour(pickup_time))
        FROM ({sample.trips.typed.sql}) WHERE NOT malformed"""
    )
    evidence = "has only the hours 1 to 12, as if AM and PM were lost (save it with 24 hours)"
    return Misfit(evidence) if hours == (1, 12) else None


def _rounded(sample: TripSample, _: str) -> Misfit | None:
    if sample.step_s in (0, DAY_S):
        return None
    evidence = f"is rounded to {sample.step_s // 60} minutes"
    return Misfit(evidence, {"reading.rounded_s": sample.step_s})


def _single_trips(sample: TripSample, _: str) -> Misfit | None:
    if len(sample.rows) < _FEWEST_ROWS or sample.is_on_step(60):
        return None
    return Misfit("stands beside times to the second, as single trips have")


def _summed(sample: TripSample, role: str) -> Misfit | None:
    """A sum doubles with the count, and a mean stays. The nearer of the two is believed."""
    if "count" not in sample.trips.fields:
        return None
    rows = sample.file_rows
    values = rows[["count", role]].astype(float)
    logs = values[values > 0].dropna().apply(np.log)
    # Busy pairs of places tend to be close together, so each is best compared with itself.
    pairs = pd.util.hash_pandas_object(rows.filter(PLACES).assign(any_pair=0), index=False)
    for means in (logs.groupby(pairs).transform("mean"), logs.mean()):
        apart = logs - means
        count, value = apart[apart["count"].abs() > 1e-9].to_numpy().T
        if len(count) >= _FEWEST_ROWS:
            power = count @ value / (count @ count)
            error = np.std(value - power * count) / np.linalg.norm(count)
            evidence = "rises with the count, as a sum does, where a mean for one trip is needed"
            return Misfit(evidence) if power > max(0.5, 4 * error) else None
    return None


def _flag(sample: TripSample, role: str) -> Misfit | None:
    values = set(sample.rows[role].dropna().str.lower())
    return Misfit("holds only yes and no") if values and values <= _FLAGS else None


def _status(sample: TripSample, role: str) -> Misfit | None:
    own = sample.rows[role].dropna()
    [other] = (sample.rows[f"{end}_zone"].dropna() for end in ENDS if not role.startswith(end))
    if min(len(own), len(other)) < _FEWEST_ROWS or own.nunique() > 5 or own.isin(other).any():
        return None
    return Misfit("holds a few labels, none of which is a zone at the other end")


def _addresses(sample: TripSample, role: str) -> Misfit | None:
    values = sample.rows[role].dropna()
    is_address = values.str.contains(r"\d") & values.str.contains(_STREET)
    return Misfit("holds addresses") if is_address.sum() > len(values) / 2 else None


def _scattered(sample: TripSample, role: str) -> Misfit | None:
    """The points of one zone lie closer together than those of the whole city."""
    axes = [role.replace("zone", axis) for axis in ("lon", "lat")]
    rows = sample.rows[[role, *axes]].dropna()
    rows = rows[rows[axes[0]] != 0].sort_values(role, kind="stable")
    points = rows[axes].to_numpy(float)
    within = np.diff(points, axis=0)[rows[role].duplicated().to_numpy()[1:]]
    if len(within) < _FEWEST_ROWS:
        return None
    anywhere = points - np.random.default_rng(0).permutation(points)
    near, far = (np.median(np.hypot(*steps.T)) for steps in (within, anywhere))
    return Misfit("has ids whose coordinates lie all over the city") if near > 0.8 * far else None


def _off_the_line(sample: TripSample, _: str) -> Misfit | None:
    ratios = (sample.distance_km / sample.positive("straight")).dropna()
    if len(ratios) < _FEWEST_ROWS or 0.9 <= ratios.median() <= 3:
        return None
    return Misfit(f"is {ratios.median():.2g} times the straight line between the coordinates")


def _implausible_speed(sample: TripSample, role: str) -> Misfit | None:
    if role == "dropoff_time" and sample.trips.layout.city.rounded_s:
        return None
    seconds = sample.duration_s if role == "duration" else sample.positive("elapsed")
    kmh = (3600 * sample.road_km / seconds).dropna()
    if len(kmh) < _FEWEST_ROWS:
        return None
    slow, usual, fast = kmh.quantile([0.1, 0.5, 0.9])
    # A fast city is believed only if its longer trips take longer.
    most = 40 if _is_unrelated(seconds, sample.road_km) else 100
    if 3 <= usual <= most and fast <= 130:
        return None
    return Misfit(
        f"gives implausible speeds, mostly from {slow:,.1f} to {fast:,.1f} km/h with a median of "
        f"{usual:,.1f}"
    )


def _small_count(most: int, sample: TripSample, role: str) -> Misfit | None:
    values = sample.positive(role)
    if len(values) < _FEWEST_ROWS or (values % 1).any() or values.quantile(_NEARLY_ALL) > most:
        return None
    lengths = (sample.road_km, sample.duration_s, sample.positive("elapsed"))
    # A flat fare has one value, which unlike a count's is seldom 1.
    if values.min() == values.max() > 1 or not all(_is_unrelated(values, x) for x in lengths):
        return None
    return Misfit(
        "holds small whole numbers that do not rise with a trip's length, as a count does"
    )


def _large_parties(sample: TripSample, role: str) -> Misfit | None:
    parties, limit = sample.positive(role), sample.cleaning.limits()["max_passengers"]
    if sample.cleaning.max_passengers or not limit or len(parties) < _FEWEST_ROWS:
        return None
    if (share := (parties > limit).mean()) <= 1 - _NEARLY_ALL:
        return None
    # Far above the usual large party, a number is a code for "unknown".
    largest = parties[parties <= 2 * parties.quantile(_NEARLY_ALL)].max()
    keys = {"cleaning.max_passengers": min(math.ceil(largest), MAX_HEADCOUNT)}
    return Misfit(f"is above {limit:g} in {share:.0%} of the trips", keys)


class RoleCheck(NamedTuple):
    """A test of some roles' columns."""

    roles: tuple[str, ...]
    test: Callable[[TripSample, str], Misfit | None]
    yields_to_name: bool = False
    """Whether its evidence is too weak to overrule a column whose name states the role."""


_ZONES = ("pickup_zone", "dropoff_zone")
# In this order, each check sees only columns that it can rely on.
_CHECKS = (
    RoleCheck(("pickup_time",), _no_time_of_day),
    RoleCheck(("pickup_time",), _twelve_hours),
    RoleCheck(("pickup_time",), _rounded),
    RoleCheck(("count",), _single_trips),
    RoleCheck(_MEASURES, _summed),
    RoleCheck(_ZONES, _flag),
    RoleCheck(_ZONES, _addresses),
    RoleCheck(_ZONES, _scattered),
    RoleCheck(_ZONES[::-1], _status, yields_to_name=True),
    RoleCheck(("distance",), _off_the_line),
    RoleCheck(("duration", "dropoff_time"), _implausible_speed),
    RoleCheck(("fare",), partial(_small_count, 5)),
    RoleCheck(("fare",), partial(_small_count, 30), yields_to_name=True),
    RoleCheck(("passengers",), _large_parties),
)


def misfits(sample: TripSample, named: Collection[str]) -> Iterator[tuple[str, Misfit]]:
    """The roles that the values speak against. Those `named` get the benefit of a doubt."""
    for roles, test, yields_to_name in _CHECKS:
        for role in roles:
            is_tested = role in sample.trips.fields and not (yields_to_name and role in named)
            if is_tested and (misfit := test(sample, role)):
                yield role, misfit


def misfit_notes(sample: TripSample) -> Iterator[str]:
    """Warn of the columns that a recipe names and that the values speak against."""
    if not sample.reading.is_custom:
        return
    fields = sample.trips.fields
    for role, misfit in misfits(sample, fields):
        remedy = " ".join(f"Set {key} = {value}." for key, value in misfit.keys.items())
        note = f"In {sample.trips.path.name}, '{fields[role][0].name}' {misfit.evidence}. " + (
            remedy or f"Check reading.columns.{role}."
        )
        log.warning("%s", note)
        yield note


def unsettled(reading: Reading, doubts: Iterable[str]) -> list[str]:
    """The roles among `doubts` that no column plays."""
    given = set(reading.columns.named())
    if reading.route_step_s or ("dropoff_time" in given and not reading.rounded_s):
        given.add("duration")
    return [role for role in doubts if role not in given]


def require_settled(reading: Reading) -> None:
    """Refuse a recipe in which a question of `inspect` is still open."""
    for role in unsettled(reading, reading.unsure or ()):
        unit = " and reading.duration_unit" * (role == "duration")
        raise InputError(
            f"`inspect` was unsure which column of the trips gives the {role}; the recipe's "
            f"comments say why. Set reading.columns.{role}{unit}. To build without, take "
            f"'{role}' off the recipe's reading.unsure."
        )
