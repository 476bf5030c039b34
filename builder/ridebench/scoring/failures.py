"""Saying why a policy failed."""

import traceback
from pathlib import Path

from ridebench.common.errors import PolicyError

_PACKAGE = Path(__file__).parents[1]
_LONGEST_CAUSE = 4_000


def describe(error: BaseException) -> str:
    """The error, and the frames of its traceback that are the policy's own."""
    is_ours = isinstance(error, PolicyError)
    cause = str(error) if is_ours else f"{type(error).__name__}: {error}"[:_LONGEST_CAUSE]
    frames = traceback.extract_tb(error.__traceback__)
    own = [
        frame
        for frame in frames
        if not Path(frame.filename).is_relative_to(_PACKAGE) and frame.name != "__exit__"
    ]
    text = "\n".join([cause, "".join(traceback.format_list(own))]).rstrip()
    return text.encode(errors="backslashreplace").decode()
