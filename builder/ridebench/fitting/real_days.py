"""The real days that an instance replays or resamples."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ridebench.common.columns import Array, Columns, concatenate, select
from ridebench.common.errors import InputError
from ridebench.fitting.demand import significant
from ridebench.fitting.fit import Models, day_numbers, sample_trips
from ridebench.instance.manifest import EpisodePlan
from ridebench.instance.own_columns import own_table
from ridebench.instance.rules import MAX_STORED_ROWS, check_size
from ridebench.instance.sampling import FareModel
from ridebench.instance.travel import DAY_S
from ridebench.instance.window import periods_within
from ridebench.sources.clean import CleanTrips
from ridebench.sources.clock import to_date
from ridebench.sources.staging import SLOTS

# A day keeps this many times the trips of an episode, so that episodes of one day differ.
_POOL = 10
_SPARE_TRIPS = 100
_IN_SPAN = f"""
    SELECT day, count(*) AS trips FROM kept
    WHERE (second - $start_s + {DAY_S}) % {DAY_S} BETWEEN $from_s AND $to_s - 1 GROUP BY day
"""
_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+)?(e[-+]?\d\d?)?")
_OR_MODEL = "or draw from the fitted models with --set mode=model."


class DemandSpan(NamedTuple):
    """An episode starts at the clock time `start_s`, and has requests from `from_s` to `to_s`."""

    start_s: int
    from_s: int
    to_s: int

    def time_s(self, second: Array) -> Array:
        """Seconds of the episode, for clock times of the day that starts with it."""
        return (second - self.start_s) % DAY_S

    def holds(self, second: Array) -> Array:
        """Whether requests arise at these clock times."""
        return (self.from_s <= self.time_s(second)) & (self.time_s(second) < self.to_s)

    def slots(self) -> Array:
        """A mask of the slots of the clock in which requests arise."""
        return np.asarray(self.holds(np.arange(DAY_S)).reshape(SLOTS, -1).any(axis=1))

    def cut(self, table: Columns) -> Columns:
        """The periods of a table that requests arise in, in the episode's seconds."""
        shifts_s = range(-self.start_s, self.to_s, DAY_S)
        cut = concatenate([periods_within(table, s, self.from_s, self.to_s) for s in shifts_s])
        return cut | {"requests": significant(cut["requests"], 4)} if "requests" in cut else cut


def real_day_tables(
    trips: CleanTrips,
    models: Models,
    span: DemandSpan,
    splits: Array,
    plan: EpisodePlan,
    sample: float,
    stated_fares: bool,
    own: Sequence[str],
) -> dict[str, Columns]:
    """The tables `real_days` and `real_trips`, from the split of each day, or "" if it has none.

    The columns that are named in `own` go into `own_columns`. Refuses a day with too few trips.
    """
    days = day_numbers(trips)
    counted = trips.query(_IN_SPAN, **span._asdict())
    held = np.zeros(len(days), int)
    held[np.searchsorted(days, counted["day"])] = counted["trips"]
    days, held, splits = (values[splits != ""] for values in (days, held, splits))
    taken = _trips_taken(days, held, plan, sample)
    check_size(taken.mean(), 0, len(days))
    pool = min(_POOL, MAX_STORED_ROWS / taken.sum())
    real = sample_trips(trips, ((pool * taken + _SPARE_TRIPS) / held).max(), "kept", len(own))
    real = select(real, span.holds(real["second"]) & np.isin(real["day"], days))
    real["time_s"] = span.time_s(real["second"])
    real = select(real, np.lexsort((real["time_s"], real["day"])))
    fares = FareModel(models.tables, models.travel)
    modelled = fares.typical(real["origin"], real["destination"], real["second"]).round(2)
    real["fare"] = np.where(stated_fares | (real["cents"] < 0), modelled, real["cents"] / 100)
    tables = {"real_days": {"day": days, "split": splits, "requests": taken}, "real_trips": real}
    values = {name: _numbers_or_text(real[f"own_{n}"]) for n, name in enumerate(own)}
    return tables | {"own_columns": own_table(values)} if own else tables


def _numbers_or_text(texts: Array) -> Array:
    """Floats if they lose nothing, as those of a code with leading zeros or of a long id would."""
    if all(map(_NUMBER.fullmatch, set(texts.tolist()) - {""})):
        return np.where(texts == "", "nan", texts).astype(float)
    return texts.astype(object)


def _trips_taken(days: Array, held: Array, plan: EpisodePlan, sample: float) -> Array:
    if plan.mode == "replay":
        taken, needed = held, np.full(len(days), plan.vehicles)
        why, remedy = "for its fleet", "Leave the day out with `dates`, lower `fleet`,"
    else:
        shares = np.maximum(np.rint(held * plan.scale / sample), 1).astype(int)
        taken = needed = shares if plan.requests is None else np.full(len(days), plan.requests)
        why, remedy = "to resample", "Give files with more trips, lower `scale` or `requests`,"
    for row in np.flatnonzero(held < needed)[:1]:
        date = to_date(int(days[row]))
        raise InputError(
            f"{date} has {held[row]:,} trips within an episode's hours, too few {why}: it needs "
            f"{needed[row]:,}. {remedy} {_OR_MODEL}"
        )
    return taken
