"""Training the learning policies, and storing and loading their weights."""

from typing import Final

from ridebench.policies.adp.config import METHODS
from ridebench.policies.neural import NEURAL

TRAINED: Final = (*METHODS, *NEURAL)
