import pytest

from ridebench.common.errors import InputError
from support.servers import ACCESS_DENIED, status


@pytest.mark.parametrize(
    ("dataset", "prefix"),
    [
        ("nyc-yellow", "yellow"),
        ("nyc-green", "green"),
        ("nyc-for-hire", "fhv"),
        ("nyc-high-volume", "fhvhv"),
    ],
)
def test_each_month_keeps_its_name_and_bytes(fetch, publish, dataset, prefix):
    months = ["2019-12", "2020-01"]
    expected = [(f"{prefix}_tripdata_{m}.parquet", publish(m, prefix)) for m in months]
    paths = fetch(dataset, "2019-12-31", "2020-01-01")
    assert [(path.name, path.read_bytes()) for path in paths] == expected


def test_a_month_without_a_chosen_weekday_is_not_asked_for(fetch, publish):
    march = publish()
    (path,) = fetch(first="2018-03-30", last="2018-04-01", weekdays=range(5))
    assert path.read_bytes() == march


def test_a_month_without_rows_is_left_out(fetch, publish):
    publish("2018-04", rows=0)
    march = publish()
    assert [path.read_bytes() for path in fetch(last="2018-04-30")] == [march]


def test_one_file_served_as_two_months_is_refused(fetch, publish, servers):
    servers.tlc.files["trip-data/yellow_tripdata_2018-04.parquet"] = publish()
    with pytest.raises(InputError, match="sent the same file"):
        fetch(last="2018-04-30")


@pytest.mark.parametrize("faults", [[], [status(404)] * 2], ids=["403", "404"])
def test_an_unpublished_month_is_named_at_once_and_earlier_ones_are_kept(
    fetch, publish, servers, waits, cached, faults
):
    publish()
    servers.tlc.faults = [None, *faults]
    with pytest.raises(InputError, match=r"2018-04\.parquet: it is not published.*--trips"):
        fetch(last="2018-04-30")
    assert (waits, cached()) == ([], ["yellow_tripdata_2018-03.parquet"])


@pytest.mark.parametrize(("denials", "wait_count"), [(1, 0), (2, 1), (4, 2)])
def test_throttling_is_waited_out(fetch, publish, servers, waits, denials, wait_count):
    march = publish()
    servers.tlc.faults = [status(403, ACCESS_DENIED)] * denials
    assert fetch()[0].read_bytes() == march
    assert len(waits) == wait_count


def test_lasting_throttling_is_called_so(fetch, servers):
    servers.tlc.files.clear()
    with pytest.raises(InputError, match=r"throttled.*Try again later"):
        fetch()
