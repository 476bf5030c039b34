"""An instance's network as GeoDataFrames."""

import geopandas as gpd
import pandas as pd
import shapely

from ridebench.instance.instance import InstanceLike, load


def geodataframes(instance: InstanceLike) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
    """Give an instance's nodes and arcs with their geometry, to map them or join other data.

    Args:
        instance: A published id, an instance's folder or an `Instance`.

    Returns:
        The nodes as points and the arcs as straight lines, in WGS 84. They have the columns of
        `Instance.nodes` and `Instance.arcs`, and each arc has its `tail_zone` and `head_zone`.
        On a street network, nodes have their `osm_id` and arcs their `tail_osm_id` and
        `head_osm_id`. These are null where a node is no intersection of the street file.

    Raises:
        InputError: There is no such instance.
    """
    opened = load(instance)
    nodes, arcs = opened.nodes.copy(), opened.arcs.copy()
    if ids := opened._tables.get("street_ids"):
        by_node = pd.Series(ids["osm_id"], ids["node"]).convert_dtypes()
        nodes["osm_id"] = by_node.reindex(nodes["node"]).array
    ends = arcs[["tail", "head"]].to_numpy()
    for column in nodes.columns.intersection(["zone", "osm_id"]):
        arcs[f"tail_{column}"], arcs[f"head_{column}"] = (nodes[column].array[e] for e in ends.T)
    points = nodes[["lon", "lat"]].to_numpy()
    return (
        gpd.GeoDataFrame(nodes, geometry=shapely.points(points), crs=4326),
        gpd.GeoDataFrame(arcs, geometry=shapely.linestrings(points[ends]), crs=4326),
    )
