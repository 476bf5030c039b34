"""An instance's network as GeoDataFrames."""

import geopandas as gpd
import shapely

from ridebench.common.columns import to_frame
from ridebench.instance.instance import InstanceLike, load


def geodataframes(instance: InstanceLike) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
    """Give an instance's nodes and arcs with their geometry, to map them or join other data.

    Args:
        instance: A published id, an instance's folder or an `Instance`.

    Returns:
        The nodes as points and the arcs as straight lines, in WGS 84. They have the columns of
        `Instance.nodes` and `Instance.arcs`, and each arc has its `tail_zone` and `head_zone`.
        On a street network, both have their `osm_id` too. It is null for a node that is no
        intersection of the street file, and for the arcs that such a node divides.

    Raises:
        InputError: There is no such instance.
    """
    opened = load(instance)
    nodes, arcs = opened.nodes.copy(), opened.arcs.copy()
    ends = arcs[["tail", "head"]].to_numpy()
    arcs["tail_zone"], arcs["head_zone"] = (nodes["zone"].array[end] for end in ends.T)
    if "street_ids" in opened._tables:
        ids, ways = (to_frame(opened._tables[name]) for name in ("street_ids", "street_ways"))
        nodes = nodes.merge(ids.convert_dtypes()[["osm_id"]].assign(node=ids["node"]), how="left")
        arcs = arcs.merge(ways.drop_duplicates(["tail", "head"]), how="left")
    points = nodes[["lon", "lat"]].to_numpy()
    return (
        gpd.GeoDataFrame(nodes, geometry=shapely.points(points), crs=4326),
        gpd.GeoDataFrame(arcs, geometry=shapely.linestrings(points[ends]), crs=4326),
    )
