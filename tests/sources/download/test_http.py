"""Retrying, resuming and caching downloads."""

import errno
import gzip
import logging
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from email.utils import formatdate
from types import SimpleNamespace

import pytest

from ridebench.common.errors import InputError
from ridebench.sources.download.config import Download
from ridebench.sources.download.http import Client, stored
from support.servers import ACCESS_DENIED, Reply, altered, cut, status


@pytest.mark.parametrize("code", [202, 408, 429, 500, 502, 503, 504])
def test_a_busy_server_is_asked_again(fetch, publish, servers, code):
    march = publish()
    servers.tlc.faults = [status(code)]
    assert fetch()[0].read_bytes() == march


def test_waits_grow_to_a_minute_and_retries_end(fetch, servers, waits):
    servers.tlc.faults = [status(503)] * 20
    with pytest.raises(InputError, match=r"answered 503 \(attempts: 8\)\. Try again later"):
        fetch(retries=7)
    assert waits == [2, 4, 8, 16, 32, 60, 60]


def test_retry_after_is_heeded_as_seconds_or_a_date(fetch, publish, servers, waits):
    publish()
    asked = ["90", formatdate(time.time() + 200, usegmt=True), "soon"]
    servers.tlc.faults = [status(429, headers={"Retry-After": value}) for value in asked]
    fetch()
    assert waits == [90, pytest.approx(200, abs=10), 8]


def test_a_long_retry_after_is_reported_and_not_slept(fetch, servers, waits):
    servers.tlc.faults = [status(429, headers={"Retry-After": "7200"})]
    with pytest.raises(InputError, match=r"throttling.*a wait of 7,200 s"):
        fetch()
    assert waits == []


def test_a_silent_server_times_out(fetch, servers):
    servers.tlc.faults = [altered(delay_s=30)] * 2
    with pytest.raises(InputError, match=r"timed out.*attempts: 2.*download\.timeout_s"):
        fetch(timeout_s=0.1, retries=1)


def test_a_refusal_is_quoted_and_not_retried(fetch, servers, waits):
    servers.tlc.faults = [status(400, b"<p>No such\x1b\nbucket</p>")]
    with pytest.raises(InputError, match=r'400 "No such bucket"\. Check download\.tlc_url'):
        fetch()
    assert waits == []


def test_endless_redirects_are_refused(fetch, servers):
    servers.tlc.faults = [status(302, headers={"Location": "/again"})] * 40
    with pytest.raises(InputError, match="redirects"):
        fetch()


@pytest.mark.parametrize(("dataset", "name"), [("nyc-yellow", "tlc"), ("chicago-taxi", "chicago")])
def test_being_offline_is_said_at_once(fetch, servers, waits, dataset, name):
    server = getattr(servers, name)
    server.stop()
    with pytest.raises(InputError, match=f"{server.url}/.*refused.*offline.*--trips"):
        fetch(dataset)
    assert waits == []


def test_a_server_that_goes_away_is_waited_for(fetch, publish, servers, waits):
    def then_stop(reply):
        servers.tlc.shutdown()
        servers.tlc.server_close()
        return reply

    publish()
    servers.tlc.faults = [then_stop]
    with pytest.raises(InputError, match=r"2018-04\.parquet: cannot connect"):
        fetch(last="2018-04-30", retries=2)
    assert waits == [2, 4]


def test_progress_is_logged_and_nothing_is_printed(fetch, publish, servers, caplog, capsys):
    caplog.set_level(logging.INFO, "ridebench")
    publish()
    servers.tlc.faults = [status(503)]
    fetch()
    assert "Downloading yellow_tripdata_2018-03.parquet" in caplog.text
    assert "Trying again in 2 s" in caplog.text
    assert capsys.readouterr().out == ""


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


def store(write, **options):
    with Client(Download(**options), "tlc", "--trips") as client:
        return stored(client, "file.txt", write).path


def writing(text, error=None):
    def write(partial):
        partial.write_text(text)
        if error:
            raise error

    return write


def test_a_cached_file_needs_no_network(fetch, publish, servers):
    publish()
    paths = fetch()
    servers.tlc.stop()
    assert fetch() == paths


@pytest.mark.parametrize("name", ["file.txt", ".file.txt.sha256"])
@pytest.mark.parametrize("content", [b"\xffld", None], ids=["changed", "deleted"])
def test_a_file_that_does_not_match_its_record_is_made_again(name, content):
    damaged = store(writing("old")).with_name(name)
    damaged.write_bytes(content) if content else damaged.unlink()
    assert store(writing("new")).read_text() == "new"


def test_only_a_refresh_takes_a_revised_month(fetch, publish):
    original = publish()
    fetch()
    revised = publish(rows=600)
    assert fetch()[0].read_bytes() == original
    assert fetch(refresh=True)[0].read_bytes() == revised
    assert fetch()[0].read_bytes() == revised


def test_a_failed_refresh_keeps_the_old_copy(fetch, publish, servers):
    original = publish()
    fetch()
    publish(rows=600)
    servers.tlc.faults = [cut(1000)]
    with pytest.raises(InputError, match="connection broke"):
        fetch(refresh=True, retries=0)
    assert fetch()[0].read_bytes() == original


def test_a_full_disk_leaves_no_part_behind(tmp_path):
    with pytest.raises(InputError, match=r"No space left.*RIDEBENCH_CACHE"):
        store(writing("ha", OSError(errno.ENOSPC, "No space left on device")))
    assert {path.suffix for path in tmp_path.glob("cache/*/*/*")} <= {".lock"}


def test_an_interrupted_download_does_not_count():
    with pytest.raises(KeyboardInterrupt):
        store(writing("ha", KeyboardInterrupt()))
    assert store(writing("whole")).read_text() == "whole"


def test_a_cache_that_is_no_folder_is_named(tmp_path):
    (tmp_path / "cache").touch()
    with pytest.raises(InputError, match=r"Cannot store .*RIDEBENCH_CACHE"):
        store(writing("text"))


def test_a_mirror_does_not_share_files_with_another_server(servers):
    store(writing("original"))
    assert store(writing("copy"), tlc_url=f"{servers.tlc.url}/mirror").read_text() == "copy"


def test_builds_at_once_download_once(fetch, publish, servers):
    march = publish()
    servers.tlc.faults = [altered(delay_s=0.2)]
    with ThreadPoolExecutor() as pool:
        contents = list(pool.map(lambda _: fetch()[0].read_bytes(), range(3)))
    assert contents == [march] * 3
    assert len(servers.tlc.requests) == 1


def test_each_scheme_port_and_path_has_files_of_its_own():
    urls = ["http://a.test", "https://a.test", "http://a.test:443", "http://a.test/b/c"]
    urls += ["http://a.test/b_c", "http://A.test:80/"]
    clients = [Client(Download(tlc_url=url), "tlc", "--trips") for url in urls]
    found = [stored(c, "file", lambda path, c=c: path.write_text(c.base_url)) for c in clients]
    assert [file.path.read_text() for file in found] == [*urls[:-1], urls[0]]
