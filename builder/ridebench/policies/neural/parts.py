"""What the networks are made of, and how arrays reach them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import Final

import numpy as np
import torch
from torch import Tensor, nn

from ridebench.common.columns import Array, Columns
from ridebench.instance.travel import DAY_S

Tensors = dict[str, Tensor]

_TYPES = {"f": np.float32, "i": np.int64}
_HARMONICS = np.arange(1, 5)
CLOCK_FEATURES: Final = 1 + 2 * len(_HARMONICS)


def stack(*sizes: int) -> nn.Sequential:
    """Dense layers of these widths, with a ReLU between each two."""
    layers = [part for pair in pairwise(sizes) for part in (nn.Linear(*pair), nn.ReLU())]
    return nn.Sequential(*layers[:-1])


def embedding(count: int, width: int) -> nn.Embedding:
    """A dense layer on a one-hot vector. It starts small, so that rare entries do no harm."""
    layer = nn.Embedding(count, width)
    nn.init.normal_(layer.weight, std=0.1)
    return layer


def clock(time_s: int, horizon_s: int) -> Array:
    """How far the episode is, and the time of its day."""
    angles = _HARMONICS * (2 * np.pi * time_s / DAY_S)
    return np.concatenate([[time_s / horizon_s], np.sin(angles), np.cos(angles)])


def tensors(columns: Columns, network: nn.Module) -> Tensors:
    """The arrays on the network's device."""
    device = next(network.parameters()).device
    return {
        name: torch.as_tensor(compact(values), device=device) for name, values in columns.items()
    }


def compact(values: Array) -> Array:
    """In the types that networks take."""
    return values.astype(_TYPES.get(values.dtype.kind, values.dtype), copy=False)


def predict(network: nn.Module, parts: Sequence[Columns]) -> list[Array]:
    """The outputs for several tables of inputs, from one call."""
    joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    with torch.inference_mode():
        outputs = network(tensors(joined, network)).cpu().numpy()
    return np.split(
        outputs, np.cumsum([len(next(iter(part.values()))) for part in parts[:-1]], dtype=int)
    )


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Use so many threads within the block. With one, results do not depend on the machine's."""
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)
