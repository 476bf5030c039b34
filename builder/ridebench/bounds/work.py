"""A limit on work, which unlike one on time gives the same result under any load."""

from dataclasses import dataclass


@dataclass
class Work:
    """What is left to spend, in nominal seconds.

    A step costs what its size says it takes on a typical core. No clock is read.
    """

    left_s: float

    def spend(self, seconds: float) -> bool:
        """Pay for a step, and say whether any work is left."""
        self.left_s -= seconds
        return self.left_s > 0
