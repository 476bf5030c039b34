"""The Gymnasium environment, which importing this package registers."""

from typing import Final

import gymnasium

ENV_ID: Final = "ridebench/Fleet-v0"

gymnasium.register(
    ENV_ID,
    entry_point="ridebench.environment.env:FleetEnv",
    kwargs={"instance": "manhattan-zones-2018-v1"},
)
