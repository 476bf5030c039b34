"""How charging fills a battery, in whole seconds or metres of range."""

from ridebench.instance.rules import Rules
from ridebench.verifier.setting import EpisodeSetting


class Battery:
    """A level is in hundredths of a unit of range, and effort is seconds times 100 full ranges.

    That keeps all numbers whole.
    """

    def __init__(self, rules: Rules, full: int) -> None:
        self.full = full
        # Each band's top level, and the effort for each level in it.
        self._bands = [
            (percent * self.full, max(100 * seconds, rules.recharge_full_s))
            for percent, seconds in rules.recharge_curve or [(100, 0)]
        ]

    def charged(self, left: int, seconds: int) -> int:
        """The greatest range that so many seconds of charging reach."""
        level, effort = 100 * left, 100 * self.full * seconds
        for top, price in self._bands:
            if level < top:
                needed = (top - level) * price
                if effort < needed:
                    return (level + effort // price) // 100
                level, effort = top, effort - needed
        return level // 100

    def filling_s(self, left: int) -> int:
        """The whole seconds that it takes to fill."""
        level, effort = 100 * left, 0
        for top, price in self._bands:
            if level < top:
                level, effort = top, effort + (top - level) * price
        return -(-effort // (100 * self.full))


def batteries(setting: EpisodeSetting) -> list[Battery]:
    """Each vehicle's battery."""
    sizes = setting.fleet["full"].tolist()
    by_size = {full: Battery(setting.rules, full) for full in set(sizes)}
    return [by_size[full] for full in sizes]
