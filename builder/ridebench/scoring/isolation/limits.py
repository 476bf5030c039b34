"""What a submission may use."""

import math
from typing import Annotated, Final, Literal

from pydantic import Field

from ridebench.common.documents import Document
from ridebench.common.submission_limits import DECISION_S, EPISODE_S, MEMORY_MB, START_S

_Seconds = Annotated[float, Field(gt=0, le=1e6)]


class Limits(Document):
    """Times are those spent waiting for the policy, on the wall clock."""

    start_limit: _Seconds = START_S
    """Seconds to start and to answer the message `task`, and for each reset."""
    decision_limit: _Seconds = DECISION_S
    """Seconds for a decision."""
    episode_limit: _Seconds = EPISODE_S
    """Seconds for an episode, with its reset."""
    memory_limit: Annotated[float, Field(gt=0)] = MEMORY_MB
    """Megabytes, of the process and those that it starts."""


class Confinement(Document):
    """What a submission's process could reach."""

    method: Literal["landlock", "seatbelt", "trusted"]
    """The system's means that confined it, or `trusted` if it had the user's own rights."""
    allow: list[str] = Field(default=[])
    """The further files and folders that it could read."""
    env: list[str] = Field(default=[])
    """The names of the further variables that it was given."""

    def __str__(self) -> str:
        if self.method == "trusted":
            return "trusted, and not confined"
        more = ", ".join([*self.allow, *(f"${name}" for name in self.env)])
        return f"confined by {self.method.title()}" + (f", and given {more}" if more else "")


TRUSTED: Final = Confinement(method="trusted")
NO_LIMITS: Final = Limits.model_construct(**dict.fromkeys(Limits.model_fields, math.inf))  # type: ignore[arg-type]
