"""What a submission may use."""

import math
from typing import Annotated, Final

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


NO_LIMITS: Final = Limits.model_construct(**dict.fromkeys(Limits.model_fields, math.inf))  # type: ignore[arg-type]
