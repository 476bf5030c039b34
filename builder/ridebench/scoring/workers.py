"""Playing many episodes, in this process or in several."""

import sys
from collections.abc import Generator, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import redirect_stdout
from functools import cache, partial
from pathlib import Path

import cloudpickle

from ridebench.common.errors import InputError, PolicyError
from ridebench.engine.policy import Policy
from ridebench.instance.instance import Instance, Task
from ridebench.policies.loading import Entrant, load_policy
from ridebench.scoring.playing import Played, Player

# Logs of this many episodes for each worker are in memory at once.
_BATCH = 8


def play_all(
    task: Task,
    split: str,
    entrants: Sequence[Entrant],
    numbers: range,
    jobs: int,
    keep_going: bool,
) -> Generator[Played, None, None]:
    """Every policy on every episode, in that order, whatever the number of `jobs`."""
    # Made here in any case, so that workers find the engine compiled.
    player = Player(task, split, keep_going)
    if jobs == 1:
        for entrant in entrants:
            for number in numbers:
                yield player.play(entrant.label, entrant.policy, number)
        return
    game = (task.instance.path, task.setting, split, keep_going)
    plays = []
    for entrant in entrants:
        packed = _pack(entrant)
        plays += [partial(_play_in_worker, game, entrant.label, packed, n) for n in numbers]
    yield from _in_processes(plays, min(jobs, len(plays)))


def _in_processes(plays: "list[partial[Played]]", jobs: int) -> Generator[Played, None, None]:
    import dask
    import loky

    # Unlike multiprocessing, loky does not rerun the user's script in each worker.
    pool = loky.ProcessPoolExecutor(jobs)
    try:
        for first in range(0, len(plays), jobs * _BATCH):
            batch = [dask.delayed(play)() for play in plays[first : first + jobs * _BATCH]]
            yield from dask.compute(*batch, scheduler=pool, chunksize=1)
    except BrokenProcessPool as error:
        raise PolicyError(
            "A worker process died: a policy crashed it, or memory ran out. Try with one job."
        ) from error
    finally:
        pool.shutdown(kill_workers=True)


def _pack(entrant: Entrant) -> bytes:
    try:
        return cloudpickle.dumps(entrant.source)
    except Exception as error:
        raise InputError(
            f"Policy '{entrant.label}' cannot be sent to a worker process ({error}). "
            "Give it as file.py:Class, or use one job."
        ) from error


def _play_in_worker(
    game: tuple[Path, str, str, bool], label: str, packed: bytes, number: int
) -> Played:
    with redirect_stdout(sys.stderr):
        player = _player(*game)
        return player.play(label, _unpack(packed, player), number)


@cache
def _player(folder: Path, setting: str, split: str, keep_going: bool) -> Player:
    return Player(Instance(folder).task(setting), split, keep_going)


@cache
def _unpack(packed: bytes, player: Player) -> Policy:
    return load_policy(cloudpickle.loads(packed), player.task)
