"""A network of three places for `create`, small enough to check by hand."""

import pandas as pd

import ridebench

NODES = pd.DataFrame({"node": ["a", "b", "c"], "lon": [0, 0.02, 0.01], "lat": [0, 0, 0.02]})
ARCS = pd.DataFrame(
    [("a", "b", 300, 2000), ("b", "a", 300, 2000), ("b", "c", 200, 1000), ("c", "a", 400, 3000)],
    columns=["tail", "head", "seconds", "meters"],
)
RATES = pd.DataFrame({"origin": list("abc"), "destination": list("bca"), "per_hour": [12, 6, 3.0]})
REQUESTS = pd.DataFrame(
    {"time_s": [900, 10, 500], "origin": list("abc"), "destination": list("bca")}
)


def toy(folder, **changes):
    """Two hours with three vehicles. A graph or requests take the place of the frames or rates."""
    given = {} if "graph" in changes else {"nodes": NODES, "arcs": ARCS}
    given |= {} if "requests" in changes else {"rates": RATES, "episodes": 3}
    given |= {"settings": {"default": {"vehicles": 3}}, "minutes": 120}
    return ridebench.create(folder / "toy", **given | changes)
