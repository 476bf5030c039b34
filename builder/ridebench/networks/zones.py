"""Networks with a node for each zone, and arcs across borders, bridges and tunnels."""

from collections.abc import Sequence
from pathlib import Path

import geopandas
import numpy as np

from ridebench.common.columns import Array
from ridebench.common.errors import InputError, suggest
from ridebench.common.hashing import file_sha256
from ridebench.instance.manifest import NetworkReport, Source
from ridebench.networks.network import Network, largest_strong_component
from ridebench.networks.nyc_crossings import NYC_CROSSINGS
from ridebench.networks.zone_files import read_zones

# Neighbours' outlines miss each other by rounding errors.
_TOUCH_M = 1.0


def zone_network(path: Path, area: Sequence[str]) -> Network:
    """The connected zones of the districts in `area`, or of all districts if it is empty."""
    everywhere = read_zones(path)
    zones = _within(everywhere, area, path)
    connected = largest_strong_component(len(zones), *_links(zones))
    left_out = [f"{row.zone} {row.name}" for row in zones[~connected].itertuples()]
    zones = zones[connected].reset_index(drop=True)
    if len(zones) < 2:
        raise InputError(f"{path}: no two zones of the area adjoin. Widen the recipe's `area`.")
    tail, head = _links(zones)
    points = _inner_points(zones)
    x, y = points.x.to_numpy(), points.y.to_numpy()
    degrees = points.to_crs(4326)
    return Network(
        nodes={
            "node": np.arange(len(zones)),
            "lon": degrees.x.to_numpy().round(6),
            "lat": degrees.y.to_numpy().round(6),
            **{column: zones[column].to_numpy() for column in ("zone", "name", "district")},
        },
        tail=tail,
        head=head,
        meters=np.maximum(np.hypot(x[tail] - x[head], y[tail] - y[head]).round(), 1),
        report=NetworkReport(kind="zones", area=sorted(set(zones["district"])), left_out=left_out),
        sources=[
            Source(
                role="zones",
                name=path.name,
                sha256=file_sha256(path),
                rows=len(everywhere),
                layout="TLC taxi zones",
            )
        ],
    )


def _within(
    zones: geopandas.GeoDataFrame, area: Sequence[str], path: Path
) -> geopandas.GeoDataFrame:
    districts = {name.casefold(): name for name in sorted(set(zones["district"]))}
    for name in area:
        if name.casefold() not in districts:
            raise InputError(
                f"The recipe's `area` names '{name}', but {path} has no such district. "
                + suggest(name, districts.values())
            )
    chosen = [districts[name.casefold()] for name in area or districts]
    return zones[zones["district"].isin(chosen)].reset_index(drop=True)


def _links(zones: geopandas.GeoDataFrame) -> tuple[Array, Array]:
    """Both directions of every border and crossing, in order."""
    touching = zones.sindex.query(zones.geometry, predicate="dwithin", distance=_TOUCH_M)
    row_of = {zone: row for row, zone in enumerate(zones["zone"])}
    crossings = [
        (row_of[one], row_of[other])
        for one, other in NYC_CROSSINGS.values()
        if one in row_of and other in row_of
    ]
    pairs = np.vstack([touching.T, *crossings])
    pairs = np.unique(np.vstack([pairs, pairs[:, ::-1]]), axis=0)
    tail, head = pairs[pairs[:, 0] != pairs[:, 1]].T
    return tail, head


def _inner_points(zones: geopandas.GeoDataFrame) -> geopandas.GeoSeries:
    """Centroids, except those that fall outside a bent or split zone."""
    centroids = zones.centroid
    return centroids.where(zones.contains(centroids), zones.representative_point())
