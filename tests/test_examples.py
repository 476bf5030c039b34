"""Runs the manual's examples, and checks what they print.

The blocks of a page run in order, in one folder and one Python namespace.

- A block with `title="NAME"` is written to that file.
- A `python` block is run. The `text` block right after it is what it prints.
- In a `console` block, each line that starts with `$ ` is run, and prints the lines below it.
  A backslash continues a command on the next line.
- In what is printed, `...` stands for any text, and the width of white space does not count.
- A command that fails must show its `Error:`, or the last of what it prints.
"""

import doctest
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from ridebench.cli.main import main

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r'^```(\w*)(?: title="([^"]+)")?\n(.*?)^```', re.DOTALL | re.MULTILINE)
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n", re.MULTILINE)
PAGES = {
    str(page.relative_to(ROOT)): blocks
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
    if (blocks := BLOCK.findall(page.read_text(encoding="utf-8")))
    and any(language in ("python", "console") for language, _, _ in blocks)
}


def assert_prints(example, expected, printed):
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    assert expected.strip() != "...", f"Show some of what this prints:\n{example}"
    assert doctest.OutputChecker().check_output(expected, printed, flags), (
        f"{example}\nprinted\n{printed}\nand the page says\n{expected}"
    )


def run(command):
    """Return a command's exit code, standard output and standard error."""
    if command.startswith("ridebench ") and not re.search(r"[|&;<>$*`#~]", command):
        # It needs no shell, and starting a process would take longer than most examples do.
        done = CliRunner().invoke(
            main, shlex.split(command)[1:], prog_name="ridebench", catch_exceptions=False
        )
        return done.exit_code, done.stdout, done.stderr
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        command, shell=True, capture_output=True, text=True, env=os.environ | {"PATH": path}
    )
    return done.returncode, done.stdout, done.stderr


def run_commands(session):
    parts = COMMAND.split(session)
    for lines, expected in zip(parts[1::2], parts[2::2], strict=True):
        command = lines.replace("\\\n", "")
        if "exec:node " in command and not shutil.which("node"):
            pytest.skip("the rest of this page needs Node.js")
        code, printed, errors = run(command)
        # A page shows a failure by its message, and a success by its standard output alone.
        may_hide_a_failure = not expected.strip() or expected.rstrip().endswith("...")
        assert code == 0 or "Error:" in expected or not may_hide_a_failure, printed + errors
        assert_prints(command, expected, printed + (errors if code else ""))


@pytest.mark.parametrize("page", PAGES)
def test_a_pages_examples_print_what_it_says(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    blocks, namespace = [*PAGES[page], ("", "", "")], {"__name__": "example"}
    for at, (language, title, text) in enumerate(blocks):
        if title:
            Path(title).parent.mkdir(parents=True, exist_ok=True)
            Path(title).write_text(text, encoding="utf-8")
        elif language == "console":
            run_commands(text)
        elif language == "python":
            exec(text, namespace)
            shown, named, expected = blocks[at + 1]
            expected = expected if shown == "text" and not named else ""
            assert_prints(text, expected, capsys.readouterr().out)
