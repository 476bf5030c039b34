"""The layers of a value table, as users state them and as kernels see them."""

from typing import Annotated, Final, Literal, get_args

import numpy as np
from pydantic import Field

from ridebench.common.documents import Document
from ridebench.instance.quantities import PositiveSeconds

Axis = Literal["charge", "low_charge", "lead"]
Attribute = Literal["occupied", "parties", "crowd", "demand"]
StepRule = Literal["harmonic", "mcclain", "bakf"]
CHARGE, LOW_CHARGE, LEAD = range(3)
HARMONIC, MCCLAIN, BAKF = range(3)

SHAPE: Final = np.dtype(
    [(name, np.int64) for name in ("times", "levels", "axis", "monotone", "weighted", "rule")]
    + [(name, np.float64) for name in ("bins_per_s", "levels_per_s", "prior", "least_step")]
)


class Layer(Document):
    """Values by place, time and one more axis, interpolated in the last two."""

    place: Literal["fleet", "sector", "node"] | PositiveSeconds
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

    def shape(self, horizon_s: int) -> tuple[float, ...]:
        """As a record of `SHAPE`."""
        counts = horizon_s // self.bin_s + 2, self.levels, get_args(Axis).index(self.axis)
        kinds = self.monotone, self.weighted, get_args(StepRule).index(self.step)
        rates = 1 / self.bin_s, (self.levels - 1) / self.longest_lead_s
        return *counts, *kinds, *rates, self.prior, self.least_step
