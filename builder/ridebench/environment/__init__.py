"""The Gymnasium environments, which importing this package registers."""

from typing import Final

import gymnasium

ENV_ID: Final = "ridebench/Fleet-v0"
REBALANCING_ID: Final = "ridebench/Rebalancing-v0"

gymnasium.register(
    ENV_ID,
    entry_point="ridebench.environment.env:FleetEnv",
    kwargs={"instance": "manhattan-zones-2018-v1"},
)
gymnasium.register(
    REBALANCING_ID,
    entry_point="ridebench.environment.rebalancing:RebalancingEnv",
    kwargs={"instance": "manhattan-zones-2018-v1"},
)
