"""The types of the numbers and names in rules."""

from typing import Annotated

from pydantic import Field, StringConstraints

from ridebench.instance.limits import MAX_HEADCOUNT, MAX_SECONDS, MAX_VEHICLES

Name = Annotated[str, StringConstraints(pattern=r"^[a-z0-9]+([-_.][a-z0-9]+)*$", max_length=100)]
Seconds = Annotated[int, Field(ge=0, le=MAX_SECONDS, strict=True)]
PositiveSeconds = Annotated[int, Field(ge=1, le=MAX_SECONDS, strict=True)]
FleetSize = Annotated[int, Field(ge=1, le=MAX_VEHICLES, strict=True)]
Headcount = Annotated[int, Field(ge=1, le=MAX_HEADCOUNT, strict=True)]
Dollars = Annotated[float, Field(ge=0, le=10_000)]
