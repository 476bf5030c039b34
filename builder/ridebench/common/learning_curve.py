"""Learning curves, which weights record and results repeat."""

from ridebench.common.documents import Document


class CurvePoint(Document):
    """A point of a learning curve."""

    episodes: int
    seconds: float
    """Of training so far."""
    training: float
    """The mean share of the training episodes since the last point, with exploration."""
    validation: float
    """The mean share of the first validation episodes."""
