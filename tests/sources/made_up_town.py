"""A made-up town's trips between coordinates, as a data frame to which tests add faults."""

import numpy as np
import pandas as pd

from ridebench.sources.config import Reading

AXES = [f"{end}_{axis}" for end in ("pickup", "dropoff") for axis in ("lon", "lat")]
ENDS = ("pickup", "dropoff")


def town_trips(count=120, days=1, wide=0.1):
    """Trips at 20 km/h, within the sites 100 to 109 of `made_up_trips.locator`."""
    rng = np.random.default_rng(0)
    start, end = (rng.uniform(0.01, 0.99, (2, count, 2)) * wide + (-74, 40.7)).round(5)
    km = 1.3 * np.hypot(*((start - end) * (84.3, 111.2)).T)
    seconds = np.sort(rng.integers(days * 86_400 - 1800, size=count))
    times = pd.Timestamp("2018-03-14") + pd.to_timedelta(seconds, "s")
    ends = times + pd.to_timedelta((180 * km).round(), "s")
    places = dict(zip(AXES, (*start.T, *end.T), strict=True))
    columns = {"pickup_time": times, "dropoff_time": ends, **places, "fare": (3 + 2 * km).round(2)}
    return pd.DataFrame(columns)


def with_strips(trips):
    """The trips with the strip of each end, from 0 to 9, as its zone."""
    strips = {f"{end}_zone": ((trips[f"{end}_lon"] + 74) // 0.01).astype(int) for end in ENDS}
    return trips.assign(**strips)


def written(folder, trips):
    trips.to_parquet(folder / "trips.parquet", index=False)
    return folder / "trips.parquet"


def by_name(roles, **keys):
    """The reading of columns that are named after their roles."""
    return Reading(columns={role: role for role in roles}, **keys)
