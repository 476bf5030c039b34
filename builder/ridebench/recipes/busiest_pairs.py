"""Keeping only the trips between the busiest pairs of nodes."""

import dataclasses
from typing import Final

import numpy as np

from ridebench.common.columns import row_count, select
from ridebench.common.errors import InputError, counted
from ridebench.instance.rules import MAX_SECTORS
from ridebench.networks.network import Network
from ridebench.sources.clean import CleanTrips

PAIRS: Final = "SELECT origin, destination, count(*) AS trips FROM training GROUP BY ALL"


def keep_busiest_pairs(
    network: Network, trips: CleanTrips, count: int
) -> tuple[Network, CleanTrips, str]:
    """The network with a sector for each node of those pairs, their trips, and a note."""
    pairs = trips.query(PAIRS)
    if not row_count(pairs):
        raise InputError("No trip is left on the training days. Widen `dates` or `area`.")
    kept = select(
        pairs, np.lexsort((pairs["destination"], pairs["origin"], -pairs["trips"]))[:count]
    )
    origin, destination = kept["origin"], kept["destination"]
    used, nodes = np.union1d(origin, destination), np.arange(network.size)
    if len(used) > MAX_SECTORS:
        raise InputError(
            f"The {len(origin):,} busiest pairs join {len(used):,} nodes, and demand can be "
            f"modelled between {MAX_SECTORS}. Lower busiest_pairs, or choose a smaller network."
        )
    # Every other node joins the sector of the nearest of these, so that no sector lacks rides.
    sector = network.crow_meters(nodes[:, None], used).round(1).argmin(axis=1)
    sector[used] = np.arange(len(used))
    allowed = np.zeros((len(used), len(used)), bool)
    allowed[sector[origin], sector[destination]] = True
    narrowed = dataclasses.replace(
        network,
        nodes=network.nodes | {"sector": sector},
        idle=np.setdiff1d(nodes, used),
        pairs=allowed,
    )
    note = (
        f"Rides run only between the busiest {len(origin):,} of the "
        f"{counted(row_count(pairs), 'pair')} of nodes with a trip. They join "
        f"{counted(len(used), 'node')}, and have {kept['trips'].sum() / pairs['trips'].sum():.1%} "
        "of the trips."
    )
    return narrowed, trips.between(origin, destination), note
