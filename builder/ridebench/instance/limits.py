"""The largest instances that ridebench takes on."""

from typing import Final

from ridebench.common.errors import InputError

MAX_NODES: Final = 20_000
MAX_SECTORS: Final = 400
MAX_HEADCOUNT: Final = 100
MAX_VEHICLES: Final = 50_000
MAX_EPISODES: Final = 10_000
MAX_EPISODE_REQUESTS: Final = 2_000_000
MAX_STORED_ROWS: Final = 50_000_000
MAX_TRIP_REQUESTS: Final = 4
MAX_SECONDS: Final = 31 * 86_400
MAX_SEED: Final = 2**63 - 1
MAX_SCALE: Final = 1_000


def check_nodes(nodes: float, remedy: str) -> None:
    """Refuse a network whose travel tables, of 8 bytes a pair, would be too large."""
    if nodes > MAX_NODES:
        raise InputError(
            f"The network would have about {nodes:,.0f} nodes; the limit is {MAX_NODES:,}. {remedy}"
        )


def check_size(requests_per_episode: float, vehicles: int, episodes: int) -> None:
    """Refuse episodes that would be too large to draw or to store."""
    if requests_per_episode > MAX_EPISODE_REQUESTS:
        raise InputError(
            f"An episode would have about {requests_per_episode:,.0f} requests; the limit is "
            f"{MAX_EPISODE_REQUESTS:,}. Lower the scale."
        )
    if vehicles > MAX_VEHICLES:
        raise InputError(
            f"The fleet would have {vehicles:,} vehicles; the limit is {MAX_VEHICLES:,}. "
            "Give a smaller fleet."
        )
    rows = (requests_per_episode + vehicles) * episodes
    if rows > MAX_STORED_ROWS:
        raise InputError(
            f"{episodes:,} episodes would hold about {rows:,.0f} requests and vehicles; the limit "
            f"is {MAX_STORED_ROWS:,}. Store fewer episodes: training ones are drawn on demand."
        )
