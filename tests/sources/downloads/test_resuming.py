import gzip
import shutil
from types import SimpleNamespace

import pytest

from ridebench.common.errors import InputError
from support.servers import ACCESS_DENIED, Reply, altered, cut, status


def ranges(server):
    return [request.headers["Range"] for request in server.requests]


@pytest.fixture
def interrupted(fetch, publish, servers, cached):
    """March's bytes, of which a failed run got the first 1,000."""
    march = publish()
    servers.tlc.faults = [cut(1000)]
    with pytest.raises(InputError, match="connection broke"):
        fetch(retries=0)
    assert cached() == []
    return march


def test_a_retry_goes_on_where_the_connection_broke(fetch, publish, servers):
    march = publish()
    servers.tlc.faults = [cut(1000), cut(500)]
    assert fetch()[0].read_bytes() == march
    assert ranges(servers.tlc) == [None, "bytes=1000-", "bytes=1500-"]


def test_the_next_run_goes_on_too(interrupted, fetch, servers):
    assert fetch()[0].read_bytes() == interrupted
    assert ranges(servers.tlc) == [None, "bytes=1000-"]


@pytest.mark.parametrize("heeds_if_range", [True, False])
@pytest.mark.parametrize("rows", [1, 900], ids=["shorter than the part", "longer"])
def test_a_replaced_file_is_not_spliced(interrupted, fetch, publish, servers, heeds_if_range, rows):
    servers.tlc.heeds_if_range = heeds_if_range
    revised = publish(rows=rows)
    assert fetch()[0].read_bytes() == revised


def test_a_range_other_than_the_one_asked_for_is_not_used(interrupted, fetch, servers):
    def shifted(reply):
        span = f"bytes 900-{len(interrupted) - 1}/{len(interrupted)}"
        return Reply(206, interrupted[900:], {**reply.headers, "Content-Range": span})

    servers.tlc.faults = [shifted]
    assert fetch()[0].read_bytes() == interrupted


@pytest.mark.parametrize(
    "fault",
    [
        altered(cut_at=1000, headers={}),
        altered(cut_at=1000, headers={"ETag": 'W/"1"'}),
        altered(cut_at=1000, states_length=False),
    ],
    ids=["no version", "weak version", "no length"],
)
def test_a_part_that_cannot_be_trusted_is_started_again(fetch, publish, servers, fault):
    march = publish()
    servers.tlc.faults = [fault]
    assert fetch()[0].read_bytes() == march
    assert ranges(servers.tlc) == [None, None]


def test_a_body_compressed_on_the_way_is_unpacked(fetch, publish, servers):
    march = publish()
    servers.tlc.faults = [status(200, gzip.compress(march), {"Content-Encoding": "gzip"})]
    assert fetch(retries=0)[0].read_bytes() == march


@pytest.mark.parametrize(
    ("body", "message"),
    [(ACCESS_DENIED, 'file but "AccessDenied"'), (b"", "file"), (b"PAR1 nothing PAR1", "file")],
    ids=["xml", "empty", "no footer"],
)
def test_a_wrong_file_is_never_kept(fetch, servers, tmp_path, body, message):
    servers.tlc.faults = [status(200, body, {"ETag": '"1"'})]
    with pytest.raises(InputError, match=f"did not send a whole Parquet {message}"):
        fetch()
    assert {path.suffix for path in tmp_path.glob("cache/*/*/*")} <= {".lock"}


def test_a_file_too_large_for_the_disk_is_refused_before_it_comes(fetch, publish, monkeypatch):
    publish()
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10))
    with pytest.raises(InputError, match=r"10 are free.*RIDEBENCH_CACHE"):
        fetch()
