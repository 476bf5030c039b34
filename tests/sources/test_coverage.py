import numpy as np
import pytest

from ridebench.sources.coverage import covered_days


def test_stray_days_are_left_out_however_many_they_are():
    assert covered_days({1: 1000, 2: 100, 3: 99} | dict.fromkeys(range(50, 90), 2)) == {1, 2}


def test_a_missing_day_of_a_full_file_is_not_covered():
    assert covered_days({1: 300, 2: 280, 4: 310}) == {1, 2, 4}


@pytest.mark.parametrize("rate", [0.3, 1, 3])
def test_a_thin_sample_covers_its_empty_days_but_not_a_missing_season(rate):
    months = [*range(90), *range(200, 290)]
    counts = np.random.default_rng(0).poisson(rate, len(months))
    rows = {day: int(count) for day, count in zip(months, counts, strict=True) if count}
    covered = covered_days(rows)
    assert covered <= set(months)
    assert sum(counts) / len(covered) == pytest.approx(counts.mean(), rel=0.06)
