"""The recipe's tables on the zones and on the network."""

from typing import Annotated, Literal

from pydantic import Field

from ridebench.common.documents import Document
from ridebench.instance.rules import MAX_NODES
from ridebench.networks.network import ZoneId

_NodeCount = Annotated[int, Field(ge=2, le=MAX_NODES, strict=True)]
_CellSide = Annotated[float, Field(ge=10, le=100_000)]
_StationCount = Annotated[int, Field(ge=0, le=1000, strict=True)]
_KINDS_OF_KEY = {
    "regions": ["regions"],
    "cell_m": ["grid"],
    "intersections": ["streets", "grid"],
    "max_arc_s": ["streets", "grid"],
    "weights": ["streets", "grid", "plane"],
    "points": ["plane"],
    **{key: ["communities"] for key in ("side", "directed", "removed_arcs")},
}


class Zoning(Document):
    """How to read the zone file. TLC's and Chicago's files need none of this."""

    id: str | None = None
    """The column of the ids that trips use. By default it is found by itself."""
    name: str | None = None
    """The column of the zones' names."""
    district: str | None = None
    """The column that the recipe's `area` chooses by."""
    crs: str | None = None
    """The coordinate system of a file that states none, such as "EPSG:2263"."""
    crossings: list[tuple[ZoneId, ZoneId]] = Field(default=[])
    """Pairs of zones that a bridge or tunnel joins."""


class NetworkPlan(Document):
    """Which network to make. A key names the kinds that it is for, unless it is for all."""

    kind: Literal["zones", "regions", "grid", "streets", "plane", "communities"] = "zones"
    """Without zones, the default gives way to the given streets, or to a grid over the trips."""
    snap_m: Annotated[float, Field(gt=0, le=10_000)] = 250
    """A trip's end further than this from a zone, cell or intersection lies outside the area."""
    regions: _NodeCount = 10
    """regions: how many to merge the zones into."""
    cell_m: tuple[_CellSide, _CellSide] = (215, 280)
    """grid: a cell's width and height. Over trips alone, the default suits their area."""
    intersections: _NodeCount | None = None
    """streets, grid: keep only a busy, contiguous area of so many nodes."""
    max_arc_s: Annotated[int, Field(ge=1, le=86_400, strict=True)] | None = None
    """streets, grid: split arcs that take longer."""
    weights: str | None = None
    """streets, grid, plane: a table of `lon`, `lat`, `pickups` and `dropoffs`, by which trips that
    give only zones are placed. The path is relative to the recipe."""
    points: Annotated[int, Field(ge=2, le=5000, strict=True)] = 1000
    """plane: about how many points to draw."""
    side: Annotated[int, Field(ge=2, le=50, strict=True)] = 15
    """communities: nodes along each side of the square."""
    directed: bool = False
    """communities: whether the two directions of a road are timed and removed apart."""
    removed_arcs: Annotated[float, Field(ge=0, lt=1)] = 0
    """communities: the share of arcs to remove."""
    stations: _StationCount | dict[str, _StationCount] = 0
    """Charging stations in every zone, or by zone id. A file of stations replaces this."""

    def unused_keys(self) -> list[str]:
        """The stated keys that belong to other kinds."""
        stated = [key for key in _KINDS_OF_KEY if key in self.model_fields_set]
        if "kind" not in self.model_fields_set and "cell_m" in stated:
            stated.remove("cell_m")  # The files may yet make it a grid.
        return [
            k for k in stated if self.kind not in _KINDS_OF_KEY[k] and getattr(self, k) is not None
        ]
