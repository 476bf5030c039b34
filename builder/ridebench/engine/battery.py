"""Kernels for how fast a battery fills.

To stay in whole numbers, a level is energy times 100, and an effort is seconds times a full level.
"""

from ridebench.common.columns import Array
from ridebench.engine.compiling import kernel
from ridebench.engine.world import Record


@kernel
def recharged(rules: Record, bands: Array, energy: int) -> tuple[int, int]:
    """The duration of a recharge job from `energy`, and the energy after it."""
    full = rules.full_energy
    if rules.session_s:
        return rules.session_s, charged_for(bands, full, energy, rules.session_s)
    effort, level = 0, 100 * energy
    for band in range(len(bands)):
        top = max(bands[band, 0] * full, level)
        effort, level = effort + (top - level) * bands[band, 1], top
    return rules.recharge_setup_s + (effort + 100 * full - 1) // (100 * full), full


@kernel
def charged_for(bands: Array, full: int, energy: int, seconds: int) -> int:
    """The energy after charging for so long."""
    effort, level = 100 * full * seconds, 100 * energy
    for band in range(len(bands)):
        top = max(bands[band, 0] * full, level)
        if effort < (top - level) * bands[band, 1]:
            return (level + effort // bands[band, 1]) // 100
        effort, level = effort - (top - level) * bands[band, 1], top
    return full
