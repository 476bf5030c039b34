"""The `ridebench` command. Heavy imports wait until a command needs them."""

import atexit
import errno
import gc
import io
import logging
import os
import sys
import tempfile

import click

from ridebench.cli.instances import build, export, generate, info, inspect, list_instances, validate
from ridebench.cli.runs import bound, evaluate, report, score, sweep, train, verify
from ridebench.common.errors import InputError, PolicyError, VerificationError, log
from ridebench.common.version import __version__


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> object:
        level, handler = log.level, logging.StreamHandler(sys.stderr)
        log.addHandler(handler)
        log.setLevel(logging.INFO)
        try:
            return super().invoke(ctx)
        except (InputError, PolicyError, VerificationError) as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(2 if isinstance(error, InputError) else 1)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(130)
        except OSError as error:
            is_full = error.errno in (errno.ENOSPC, errno.EDQUOT)
            if error.filename is None and not is_full:
                raise
            # What writes the output or our own cache names its folder itself.
            unnamed = f"{tempfile.gettempdir()}, or the folder of compiled code (NUMBA_CACHE_DIR)"
            name = os.fsdecode(error.filename2 or error.filename or unnamed)
            remedy = "Free some space there" if is_full else "Check the path and its rights"
            click.echo(f"Error: {name}: {error.strerror}. {remedy}.", err=True)
            ctx.exit(2)
        finally:
            log.removeHandler(handler)
            log.setLevel(level)


@click.group(
    cls=_Commands,
    commands=[
        list_instances,
        info,
        validate,
        inspect,
        build,
        generate,
        export,
        train,
        evaluate,
        sweep,
        verify,
        bound,
        score,
        report,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="ridebench")
def main() -> None:
    """Benchmark instances and a reference evaluator for ride-hailing fleet control.

    INSTANCE is an id from `ridebench list`, or a folder. Exit codes: 0; 1 when a check or a policy
    fails; 2 for bad input.
    """


def run() -> None:
    """Run the command as a process of its own."""
    # Collecting garbage while numba loads, and again at exit, takes a fifth of the start-up.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    main(prog_name="ridebench")
