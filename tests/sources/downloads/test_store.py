import errno
from concurrent.futures import ThreadPoolExecutor

import pytest

from ridebench.common.errors import InputError
from ridebench.sources.download.config import Download
from ridebench.sources.download.http import Client, stored
from support.servers import altered, cut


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
