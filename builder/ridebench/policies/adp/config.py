"""The options of the value function policies, and the layers of their tables."""

from typing import Annotated, Any, Final, Literal, Self, get_args

import numpy as np
from pydantic import Field, model_validator

from ridebench.policies.common import DAY_S, Config, Share

_MOST_S = 31 * DAY_S
_Dollars = Annotated[float, Field(ge=0)]
_FINE: Final[dict[str, Any]] = {"prior": 20, "largest_step": 0.5, "harmonic": 5, "axis": "lead"}
Axis = Literal["charge", "low_charge", "lead"]
_KeyAttribute = Literal["origin", "stops", "nearby", "batch", "contract", "home"]
Attribute = Literal["occupied", "parties", "crowd", "demand", _KeyAttribute]
StepRule = Literal["harmonic", "mcclain", "bakf"]
CHARGE, LOW_CHARGE, LEAD = range(3)
HARMONIC, MCCLAIN, BAKF = range(3)
SHAPE: Final = np.dtype(
    [(name, np.int64) for name in ("times", "levels", "axis", "monotone", "weighted", "rule")]
    + [(name, np.float64) for name in ("bins_per_s", "levels_per_s", "prior", "least_step")]
)


class Layer(Config):
    """Values by place, time and one more axis, interpolated in the last two."""

    place: Literal["fleet", "sector", "node"] | Annotated[int, Field(ge=1, le=_MOST_S, strict=True)]
    """A number means the regions of the centres that cover the network within so many seconds."""
    by: tuple[Attribute, ...] = ()
    """What else tells vehicles apart."""
    bin_s: Annotated[int, Field(ge=60, le=86_400, strict=True)]
    axis: Axis = "lead"
    """`low_charge` has finer levels toward empty. `lead` is the time until the vehicle is free."""
    levels: Annotated[int, Field(ge=1, le=20, strict=True)] = 1
    longest_lead_s: Annotated[int, Field(ge=1, strict=True)] = 600
    monotone: bool = False
    """Whether a higher level is never worth less, and being ready later never more."""
    centred: bool = False
    """Whether it learns only how a vehicle differs from the others at the same decision."""
    weighted: bool = False
    """Such layers each estimate the same thing, and are averaged by their inverse errors."""
    prior: Annotated[float, Field(ge=0)] = 0
    """A day with so many observations of an entry moves it half a step."""
    step: StepRule = "harmonic"
    largest_step: Annotated[float, Field(gt=0, le=1)] = 1
    harmonic: Annotated[float, Field(gt=0)] = 20
    """Day n has the harmonic step size largest_step * harmonic / (harmonic + n)."""
    least_step: Annotated[float, Field(gt=0, le=1)] = 0.1
    """What McClain's steps tend to, which also smooth an entry's errors."""
    lookup: bool = False
    """Whether it is a level of a lookup table, which has an entry for each state that it saw."""

    @model_validator(mode="after")
    def _suits_its_table(self) -> Self:
        if not self.lookup and (keyed := set(self.by).intersection(get_args(_KeyAttribute))):
            raise ValueError(f"a layer by {', '.join(sorted(keyed))} needs lookup=True")
        if self.lookup and (
            self.centred or self.prior or (self.axis, self.levels > 1) == ("lead", True)
        ):
            raise ValueError("a lookup table has no prior, no levels of lead and no centring")
        return self

    def shape(self, horizon_s: int) -> tuple[float, ...]:
        """As a record of `SHAPE`."""
        counts = horizon_s // self.bin_s + 2, self.levels, get_args(Axis).index(self.axis)
        kinds = self.monotone, self.weighted, get_args(StepRule).index(self.step)
        rates = 1 / self.bin_s, (self.levels - 1) / self.longest_lead_s
        return *counts, *kinds, *rates, self.prior, self.least_step


class VfaOptions(Config):
    """The defaults were chosen on validation episodes."""

    layers: Annotated[list[Layer], Field(min_length=1, max_length=8)] = [  # noqa: RUF012
        Layer(place="fleet", bin_s=900, axis="low_charge", levels=9, monotone=True),
        Layer(place="fleet", bin_s=3600, levels=8, longest_lead_s=840, **_FINE),
        Layer(place="node", bin_s=10_800, levels=2, centred=True, **_FINE),
    ]
    trace: Share = 0.8
    """The share of a surprise that is passed back to the vehicle's decision before."""
    loss_share: Share = 0.7
    """The weight of the loss without a vehicle, against that of the gain from one more."""
    margin: _Dollars = 0.1
    """By how much a relocation must beat standing, so that vehicles do not chase noise."""
    crowding: _Dollars = 0.6
    """The penalty for ending at a node, times log(1 + the other vehicles soon free there)."""
    crowd_cover_s: Annotated[int, Field(ge=0, le=_MOST_S, strict=True)] = 0
    """Above 0, vehicles crowd each other in the regions of that cover, and not only at a node."""
    move_discount: Share = 0
    """The weight of the values of standing that a relocation of several epochs forgoes."""
    demand_share: Share = 0
    """What a request that stays open is worth, as a share of its fare."""
    explore: bool = False
    """Whether training redraws each relocation's target in proportion to its value."""
    discount: Share = 1
    """The weight of the values after a decision, against its rewards."""

    @model_validator(mode="after")
    def _is_one_kind_of_table(self) -> Self:
        if len({layer.lookup for layer in self.layers}) > 1:
            raise ValueError("either all layers or none must have lookup=True")
        return self

    @property
    def lookup(self) -> bool:
        """Whether the layers are the levels of a lookup table."""
        return self.layers[0].lookup

    @property
    def changes_under_way(self) -> bool:
        """Whether a vehicle's state can change between the start of a job and its end."""
        return any(set(layer.by) - {"contract", "home"} for layer in self.layers)

    @property
    def needs_stops(self) -> bool:
        """Whether a layer tells vehicles apart by where they are along their routes."""
        return any({"origin", "stops", "nearby"}.intersection(layer.by) for layer in self.layers)


def _hierarchy(*levels: dict[str, Any], **shared: Any) -> list[Layer]:
    return [Layer(weighted=True, **shared | level) for level in levels]


_PLAIN: Final = {"trace": 0, "loss_share": 0, "margin": 0, "crowding": 0}
_DEHGHAN: Final[list[dict[str, Any]]] = [
    {"place": "node", "by": ("parties",)},
    {"place": 60, "by": ("parties", "crowd", "demand")},
    {"place": 120, "by": ("crowd",)},
]
_BEIRIGO: Final[list[dict[str, Any]]] = [{"place": "node"}, {"place": 300}, {"place": 600}]
_PILOT: Final = Layer(
    place="node",
    by=("occupied",),
    bin_s=300,
    axis="charge",
    levels=9,
    monotone=True,
    harmonic=300,
    lookup=True,
)

METHODS: Final[dict[str, dict[str, dict[str, Any]]]] = {
    "vfa": {
        "default": {},
        "paper": _PLAIN | {"layers": [_PILOT], "demand_share": 0.9, "explore": True},
    },
    "adp": {
        "default": {
            "layers": [
                Layer(place="fleet", bin_s=300, monotone=True),
                Layer(
                    place="fleet",
                    by=("parties",),
                    bin_s=1800,
                    levels=6,
                    longest_lead_s=900,
                    **_FINE,
                ),
                *_hierarchy(*_DEHGHAN, bin_s=1800, step="bakf", centred=True, prior=20),
            ],
            "trace": 0.9,
            "loss_share": 0,
            "margin": 0.01,
            "crowding": 0.05,
            "crowd_cover_s": 60,
        },
        "paper": _PLAIN
        | {
            "layers": _hierarchy(
                *({"place": level["place"]} for level in _DEHGHAN),
                by=("stops", "nearby", "batch"),
                bin_s=60,
                step="bakf",
                least_step=0.2,
                lookup=True,
            ),
            # The paper states neither this nor the least step, which are from its authors' code.
            "discount": 0.9,
        },
    },
    "hierarchical-adp": {
        "default": {
            "layers": [
                Layer(place="fleet", bin_s=600, axis="charge", levels=5, monotone=True),
                *_hierarchy(*_BEIRIGO, bin_s=1800, step="mcclain", centred=True, prior=5),
            ],
            "trace": 0.95,
            "margin": 0.01,
            "crowding": 0.1,
            "crowd_cover_s": 60,
            "move_discount": 0.002,
        },
        "paper": _PLAIN
        | {
            "layers": _hierarchy(
                {"place": "node", "bin_s": 60, "by": ("contract", "home")},
                *_BEIRIGO[1:],
                bin_s=180,
                step="mcclain",
                lookup=True,
            ),
            "move_discount": 1,
        },
    },
}
