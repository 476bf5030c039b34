"""The papers' neural policies. This module alone imports no PyTorch."""

from importlib.util import find_spec
from typing import Final

from ridebench import InputError

NEURAL: Final = ("dart", "drafter", "neuradp", "atomic-ppo")


def has_torch() -> bool:
    """Whether the extra `neural` is installed."""
    return find_spec("torch") is not None


def require_torch(policy: str) -> None:
    """Refuse a neural policy without that extra."""
    if not has_torch():
        raise InputError(
            f"The policy '{policy}' needs PyTorch. Install it with: pip install 'ridebench[neural]'"
        )
