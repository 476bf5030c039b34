from datetime import date

import pytest

from ridebench.common.errors import InputError


@pytest.mark.parametrize(
    ("dataset", "day", "begins"),
    [
        ("nyc-yellow", "2008-12-31", "2009-01-01"),
        ("nyc-green", "2013-12-31", "2014-01-01"),
        ("nyc-for-hire", "2014-12-31", "2015-01-01"),
        ("nyc-high-volume", "2019-01-31", "2019-02-01"),
        ("chicago-taxi", "2012-12-31", "2013-01-01"),
        ("chicago-ride-hail", "2018-10-31", "2018-11-01"),
    ],
)
def test_dates_before_a_data_set_are_refused_without_asking(fetch, servers, dataset, day, begins):
    with pytest.raises(InputError, match=f"{dataset} begins on {begins}"):
        fetch(dataset, day, begins)
    assert servers.tlc.requests + servers.chicago.requests == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"dataset": None}, r"--trips, or set download\.dataset"),
        ({"last": date.max}, "is not over"),
        ({"weekdays": [6]}, "No day from"),
    ],
)
def test_what_cannot_have_trips_is_refused_without_asking(fetch, servers, arguments, message):
    with pytest.raises(InputError, match=message):
        fetch(**arguments)
    assert servers.tlc.requests == []
