import logging
import time
from email.utils import formatdate

import pytest

from ridebench.common.errors import InputError
from support.servers import altered, status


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
