import pytest

from ridebench.common.errors import InputError
from ridebench.sources.config import Cleaning, Reading


def test_a_misspelt_time_zone_gets_the_nearest():
    with pytest.raises(InputError, match="Did you mean 'America/New_York'"):
        Reading.parse({"timezone": "America/NewYork"}, "recipe.toml")


def test_a_limit_that_crosses_the_presets_is_refused():
    with pytest.raises(InputError, match=r"min_fare \(600\) is above max_fare \(500\)"):
        Cleaning.parse({"min_fare": 600}, "recipe.toml")


def test_zero_overrides_a_limit():
    assert Cleaning(preset="pilot", top_fare_share=0).limits()["top_fare_share"] == 0
