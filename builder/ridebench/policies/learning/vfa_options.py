"""How `vfa` learns: by default, and as in Pilot and Siddig (2025)."""

from typing import Annotated, Any, Final

from pydantic import Field

from ridebench.common.documents import Document
from ridebench.policies.learning.value_table import Layer

_Share = Annotated[float, Field(ge=0, le=1)]
_Dollars = Annotated[float, Field(ge=0)]
_FINE: Final[dict[str, Any]] = {"prior": 20, "largest_step": 0.5, "harmonic": 5, "axis": "lead"}


class VfaOptions(Document):
    """The defaults were chosen on validation episodes."""

    layers: Annotated[list[Layer], Field(min_length=1, max_length=8)] = [  # noqa: RUF012
        Layer(place="fleet", bin_s=900, axis="low_charge", levels=9, monotone=True),
        Layer(place="fleet", bin_s=3600, levels=8, longest_lead_s=840, **_FINE),
        Layer(place="node", bin_s=10_800, levels=2, centred=True, **_FINE),
    ]
    trace: _Share = 0.8
    """The share of a surprise that is passed back to the vehicle's decision before."""
    loss_share: _Share = 0.7
    """The weight of the loss without a vehicle, against that of the gain from one more."""
    margin: _Dollars = 0.1
    """By how much a relocation must beat standing, so that vehicles do not chase noise."""
    crowding: _Dollars = 0.6
    """The penalty for ending at a node, times log(1 + the other vehicles soon free there)."""
    by_occupancy: bool = False
    """Whether a vehicle with riders has values of its own."""
    demand_share: _Share = 0
    """What a request that stays open is worth, as a share of its fare."""
    explore: bool = False
    """Whether training redraws each relocation's target in proportion to its value."""


METHODS: Final[dict[str, dict[str, Any]]] = {
    "default": {},
    "paper": {
        "layers": [
            Layer(place="node", bin_s=300, axis="charge", levels=9, monotone=True, harmonic=300)
        ],
        "trace": 0,
        "loss_share": 0,
        "margin": 0,
        "crowding": 0,
        "by_occupancy": True,
        "demand_share": 0.9,
        "explore": True,
    },
}
