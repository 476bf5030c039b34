"""The models' demand, fares and travel times in each hour, beside those of the real trips."""

import numpy as np

from ridebench.common.columns import Array
from ridebench.fitting.demand import as_whole_days
from ridebench.fitting.fit import Models, Observations
from ridebench.instance.manifest import HourFit
from ridebench.instance.sampling import DemandModel
from ridebench.instance.streams import Stream
from ridebench.instance.travel import HOUR_S
from ridebench.sources.staging import SLOT_S

_DRAWN_TRIPS = 100_000


def compare_by_hour(seen: Observations, models: Models, sample: float) -> list[HourFit]:
    """The trips that were fitted against a large day that is drawn from the models."""
    counts, real = as_whole_days(seen.counts, seen.days["cover"], seen.hours), seen.sample
    trips = np.bincount(counts["slot"] * SLOT_S // HOUR_S, counts["trips"], 24)
    arrivals, demand = models.tables["arrivals"], DemandModel(models.tables, models.travel)
    edges_s = HOUR_S * np.arange(25)[:, None]
    passed = (edges_s - arrivals["start_s"]) / (arrivals["end_s"] - arrivals["start_s"])
    drawn = demand.draw(Stream("by hour"), _DRAWN_TRIPS)
    seconds = models.travel.ride_seconds(drawn["origin"], drawn["destination"], drawn["time_s"])
    columns = {
        "real_trips": trips / seen.day_count / sample,
        "model_trips": np.diff((passed.clip(0, 1) * arrivals["requests"]).sum(axis=1)),
        "real_fare": _means(real["second"], real["cents"] / 100),
        "model_fare": _means(drawn["time_s"], drawn["fare"]),
        "real_minutes": _means(real["second"], real["seconds"] / 60),
        "model_minutes": _means(drawn["time_s"], seconds / 60),
    }
    return [
        HourFit.model_validate({"hour": hour} | {n: _rounded(v[hour]) for n, v in columns.items()})
        for hour in range(*seen.hours)
    ]


def _means(second: Array, values: Array) -> Array:
    """Of the values that are known, which are not negative."""
    hour, known = second[values >= 0] // HOUR_S, values[values >= 0]
    with np.errstate(invalid="ignore"):
        return np.bincount(hour, known, 24) / np.bincount(hour, minlength=24)


def _rounded(value: float) -> float | None:
    return None if np.isnan(value) else round(float(value), 2)
