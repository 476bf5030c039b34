"""Making resources of the limited room at nodes, such as plugs."""

import numpy as np

from ridebench.common.columns import Array
from ridebench.engine.compiling import compiled
from ridebench.engine.world import NONE


@compiled
def limit_options(table: Array, capacity: Array, kind: int, room: Array) -> tuple[Array, Array]:
    """Let each node take only `room` options of a kind. Return the table and all capacities.

    Only a node that has more options than room becomes a resource, as the others cost time.
    """
    wanted = np.zeros(len(room), np.int32)
    for option in table:
        wanted[option.node] += option.kind == kind
    resource = np.full(len(room), NONE, np.int32)
    limits = np.empty(len(capacity) + len(room), np.int32)
    for index in range(len(capacity)):
        limits[index] = capacity[index]
    resources, count = len(capacity), 0
    for row in range(len(table)):
        node = table[row].node
        if table[row].kind == kind and wanted[node] > room[node]:
            if room[node] <= 0:
                continue
            if resource[node] == NONE:
                resource[node], limits[resources] = resources, room[node]
                resources += 1
            table[row].resource = resource[node]
        table[count] = table[row]
        count += 1
    return table[:count], limits[:resources]
