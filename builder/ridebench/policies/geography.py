"""Where nodes lie, as numbers that a network can take."""

import numpy as np

from ridebench import Briefing
from ridebench.common.columns import Array


def positions(briefing: Briefing) -> tuple[Array, Array]:
    """East and north of the middle, from -1 to 1."""
    lon, lat = briefing.nodes["lon"].to_numpy(), briefing.nodes["lat"].to_numpy()
    x = (lon - (lon.min() + lon.max()) / 2) * np.cos(np.radians(lat.mean()))
    y = lat - (lat.min() + lat.max()) / 2
    reach = max(np.abs(x).max(), np.abs(y).max()) or 1.0
    return x / reach, y / reach
