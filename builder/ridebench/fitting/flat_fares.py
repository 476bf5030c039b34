"""Finding flat fares, such as New York's between JFK and Manhattan, in the trips themselves."""

import numpy as np
import pandas as pd

from ridebench.common.columns import Array, Columns

_FEWEST_TRIPS = 10
_FEWEST_ZONES = 4


def find_flat_fares(trips: Columns, districts: Array) -> pd.DataFrame:
    """`flat_cents` and `flat_share`, indexed by origin and destination.

    A zone has a flat fare to or from a district when one fare is what most of those trips pay,
    in most of the district's zones that they touch. A meter never does that.
    """
    frame = pd.DataFrame({name: trips[name] for name in ("origin", "destination", "cents")})
    rows = {}
    for hub_end, far_end in (("origin", "destination"), ("destination", "origin")):
        for (hub, district), group in frame.groupby([frame[hub_end], districts[frame[far_end]]]):
            if flat := _flat_fare(group["cents"].to_numpy(), group[far_end].to_numpy()):
                for far in np.flatnonzero(districts == district):
                    rows[(hub, far) if hub_end == "origin" else (far, hub)] = flat
    table = [(*pair, *flat) for pair, flat in rows.items() if pair[0] != pair[1]]
    columns = {"origin": int, "destination": int, "flat_cents": int, "flat_share": float}
    found = pd.DataFrame(table, columns=list(columns)).astype(columns)
    return found.set_index(["origin", "destination"])


def _flat_fare(cents: Array, zones: Array) -> tuple[int, float] | None:
    if len(cents) < _FEWEST_TRIPS:
        return None
    values, counts = np.unique(cents, return_counts=True)
    fare = values[counts.argmax()]
    pays = cents == fare
    if pays.mean() <= 0.5:
        return None
    mostly = pd.Series(pays).groupby(zones).mean() > 0.5
    if mostly.sum() < _FEWEST_ZONES or mostly.mean() <= 0.5:
        return None
    return int(fare), round(float(pays.mean()), 3)
