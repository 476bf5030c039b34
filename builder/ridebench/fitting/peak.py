"""How many vehicles the real demand keeps busy."""

from collections.abc import Mapping

import numpy as np

from ridebench.common.columns import Columns
from ridebench.instance.drawing import DemandModel
from ridebench.instance.streams import Stream
from ridebench.instance.travel import DAY_S, Travel

_DRAWS = 500_000
# Under way is averaged over so long, or the peak would be that of the draws' noise.
_PERIOD_S = 900


def peak_rides(tables: Mapping[str, Columns], travel: Travel) -> float:
    """The rides under way at the busiest time of a mean day, at scale 1."""
    demand = DemandModel(tables, travel)
    rides = demand.draw(Stream("peak"), _DRAWS)
    start_s = rides["time_s"]
    end_s = start_s + travel.ride_seconds(rides["origin"], rides["destination"], start_s)
    days = end_s.max() // DAY_S + 1
    change = np.bincount(start_s, None, days * DAY_S) - np.bincount(end_s, None, days * DAY_S)
    under_way = np.cumsum(change).reshape(days, -1, _PERIOD_S).sum(axis=(0, 2)) / _PERIOD_S
    return float(under_way.max()) * demand.mean_requests / _DRAWS
