"""What a submission may use."""

import math
from typing import Annotated, Final

from pydantic import Field

from ridebench.common.documents import Document

_Seconds = Annotated[float, Field(gt=0, le=1e6)]


class Limits(Document):
    """Times are those spent waiting for the policy, on the wall clock."""

    start_limit: _Seconds = 60
    """Seconds to start and to answer the message `task`."""
    decision_limit: _Seconds = 10
    """Seconds for a decision."""
    episode_limit: _Seconds = 600
    """Seconds for an episode, with its reset."""
    memory_limit: Annotated[float, Field(gt=0)] = 4096
    """Megabytes, of the process and those that it starts."""


NO_LIMITS: Final = Limits.model_construct(**dict.fromkeys(Limits.model_fields, math.inf))  # type: ignore[arg-type]
