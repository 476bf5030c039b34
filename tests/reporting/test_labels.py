import pytest
from hypothesis import given
from hypothesis import strategies as st

from ridebench.reporting.charts import dot_plot
from ridebench.reporting.labels import shortened
from ridebench.scoring.statistics import Estimate

LONG = "attention-dispatcher-with-value-head-{}-batch256-entropy-0.01-{}"


@pytest.mark.parametrize("length", [20, 24, 32, 44])
def test_long_names_keep_the_parts_in_which_they_differ(length):
    parts = [(rate, seed) for rate in ("lr0.001", "lr0.003") for seed in ("s1", "s2")]
    short = shortened([*(LONG.format(*own) for own in parts), "myopic"], length)
    assert short.pop("myopic") == "myopic"
    for (rate, seed), text in zip(parts, short.values(), strict=True):
        assert (text[:4], rate[1:] in text, text[-2:]) == ("atte", True, seed)
        assert len(text) <= length


@given(st.sets(st.text("ab\t ", max_size=4)), st.sampled_from([12, 24]))
def test_names_that_differ_are_never_shown_alike(middles, length):
    names = [f"{'x' * 30}{middle}{'x' * 30}" for middle in middles]
    assert len(set(shortened(names, length).values())) == len(names)


def test_a_figure_tells_long_names_apart():
    rows = {LONG.format(rate, "s1"): [Estimate(mean=1)] for rate in ("slow", "fast")}
    slow, fast = (label.get_text() for label in dot_plot(rows, "x").axes[0].get_yticklabels())
    assert ("slow" in slow, "fast" in fast) == (True, True)
