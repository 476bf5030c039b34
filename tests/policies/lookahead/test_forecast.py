import numpy as np
import pytest

import ridebench
from ridebench.engine.briefing import briefing_of
from ridebench.policies.lookahead.forecast import forecast, regions_of


@pytest.mark.parametrize("name", ["chicago-areas-2022-v1", "manhattan-grid-2009-v1"])
def test_the_forecast_is_the_mean_of_drawn_days(name):
    task = ridebench.load(name).task()
    public = briefing_of(task)
    cover = regions_of(public)
    known = forecast(public, cover)
    origins = np.concatenate([task.episode("train", n).requests.origin for n in range(40)])
    drawn = np.bincount(cover.region[origins], minlength=len(cover.centres)) / 40
    assert np.abs(known.requests.sum(axis=0) - drawn).sum() < 0.08 * drawn.sum()
