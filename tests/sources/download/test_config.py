import subprocess
import sys

import pytest

from ridebench.common.errors import InputError
from ridebench.sources.download.config import Download


def test_the_recipe_wins_over_the_environment_which_wins_over_the_default(servers, monkeypatch):
    assert Download(tlc_url="http://127.0.0.1/tlc/").base_url("tlc") == "http://127.0.0.1/tlc"
    assert Download().base_url("tlc") == servers.tlc.url
    monkeypatch.setenv("RIDEBENCH_TLC_URL", "")
    assert Download().base_url("tlc").endswith(".cloudfront.net")


def test_the_environment_does_not_enter_the_recipe():
    assert "127.0.0.1" not in Download().model_dump_json()


@pytest.mark.parametrize(
    "url",
    ["127.0.0.1", "file:///data", "http://", "http://127.0.0.1:x", "http://me:secret@127.0.0.1"],
)
def test_a_bad_url_is_refused_without_being_shown(url, monkeypatch):
    with pytest.raises(InputError, match="chicago_url: this is not a base URL") as in_recipe:
        Download.parse({"chicago_url": url}, "recipe.toml")
    monkeypatch.setenv("RIDEBENCH_CHICAGO_URL", url)
    with pytest.raises(InputError, match="RIDEBENCH_CHICAGO_URL is not") as in_environment:
        Download().base_url("chicago")
    assert "secret" not in f"{in_recipe.value} {in_environment.value}"


def test_importing_the_options_is_light():
    code = "import sys, ridebench.sources.download.config; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"requests", "osmnx"} & set(modules)
