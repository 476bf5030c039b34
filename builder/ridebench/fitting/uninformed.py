"""Models that tell nothing of a day's demand, for an instance whose only day is its test day."""

import math
from collections.abc import Mapping

import numpy as np

from ridebench.common.columns import Array, Columns
from ridebench.fitting.smoothing import significant
from ridebench.instance.table_files import empty_table


def uninformed(tables: Mapping[str, Columns]) -> dict[str, Columns]:
    """Even demand of about the right size, in place of the fitted tables of an episode."""
    arrivals, destinations, places = (tables[n] for n in ("arrivals", "destinations", "places"))
    seconds = arrivals["end_s"] - arrivals["start_s"]
    total = significant(np.array(math.fsum(arrivals["requests"])), 1)
    nodes = _even_shares(places["sector"])
    return {
        "arrivals": arrivals | {"requests": significant(total * seconds / seconds.sum(), 4)},
        "destinations": destinations
        | {"share": _even_shares(destinations["start_s"], destinations["origin"])},
        "places": places | {"pickup_share": nodes, "dropoff_share": nodes},
        "lengths": {"from_meters": np.zeros(1), "acceptance": np.ones(1)},
        "volumes": {"factor": np.ones(1)},
        "parties": {"passengers": np.ones(1), "share": np.ones(1)},
        "fare_spread": {"from_meters": np.zeros(1), "ratio": np.ones(1)},
        "pair_fares": empty_table("pair_fares"),
    }


def _even_shares(*keys: Array) -> Array:
    _, group, sizes = np.unique(np.stack(keys), axis=1, return_inverse=True, return_counts=True)
    return significant(1 / sizes[group.ravel()], 4)
