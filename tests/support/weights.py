"""Comparing weights files, which differ in the time that their training took."""

from ridebench.policies.training.weights import read_weights


def learned(path):
    """All that a weights file holds but that time."""
    card, arrays = read_weights(path)
    untimed = card.model_dump_json(exclude={"training_cpu_s"})
    return untimed, *((name, a.dtype.str, a.shape, a.tobytes()) for name, a in arrays.items())
