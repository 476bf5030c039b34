"""Time a board of thirty simple entries on three tasks, against their own playing and verifying.

All times are CPU-seconds, of this process and of all that it starts.
"""

import argparse
import resource
import tempfile
import time
from pathlib import Path

import ridebench
from ridebench.engine.simulator import Engine
from ridebench.instance.instance import load_task
from ridebench.policies.registry import load_policy
from ridebench.scoring import runner
from ridebench.scoring.isolation import forking
from ridebench.verifier.episode import verify_episode

TASKS = ["manhattan-zones-2018-v1", "manhattan-zones-2018-v1:pool", "chicago-areas-2022-v1"]
EAGER = (Path(__file__).resolve().parents[1] / "examples/eager.py").read_text(encoding="utf-8")


def cpu_seconds():
    forking._end_idle_servers()  # a child's time counts only once it has ended
    both = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in both)


def write_entries(folder, count):
    for number in range(count):
        (own := folder / f"team-{number}").mkdir()
        (own / "policy.py").write_text(EAGER.replace("/ 256", f"/ {128 + 16 * number}"))
    return [f"{folder}/team-{number}/policy.py:Eager" for number in range(count)]


def timed_board(entries, out, **keywords):
    """The whole call; and of that, the playing by entries, by references, and the verifying."""
    verifying = []

    def timed_verifier(*given):
        start = time.process_time()
        check = verify_episode(*given)
        verifying.append(time.process_time() - start)
        return check

    runner.verify_episode = timed_verifier
    start = cpu_seconds()
    rows = ridebench.score(entries, out, tasks=TASKS, **keywords).episodes
    whole = cpu_seconds() - start
    assert not rows.failure.any()
    is_entry = rows.decisions.notna()
    return (
        whole,
        rows.cpu_seconds[is_entry].sum(),
        rows.cpu_seconds[~is_entry].sum(),
        sum(verifying),
    )


def in_this_process(entry, episodes):
    """One entry's playing and verifying, with no process of its own and so no confinement."""
    total = 0.0
    for task in (load_task(name, None) for name in TASKS):
        engine, policy = Engine(task), load_policy(entry, task)
        for episode in (task.episode("test", number) for number in range(episodes)):
            start = time.process_time()
            verify_episode(task, episode, engine.run(policy, episode).events)
            total += time.process_time() - start
    return total


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--entries", type=int, default=30)
    parser.add_argument("--episodes", type=int, default=10, help="of each task")
    parser.add_argument("--hidden", action="store_true", help="the references then play too")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        *entries, late = write_entries(folder, arguments.entries + 1)
        (folder / "secret").write_text("the secret of the benchmark")
        keywords = {"episodes": arguments.episodes}
        keywords |= {"secret_file": folder / "secret"} if arguments.hidden else {}
        unconfined = len(entries) * in_this_process(late, arguments.episodes)
        whole, playing, references, verifying = timed_board(entries, folder / "board", **keywords)
        if arguments.hidden:
            print(f"The references play for {references:.1f} s, which is left out below")
            whole -= references
        own = playing + verifying
        print(f"{len(entries)} entries play for {playing:.1f} s; verifying takes {verifying:.1f} s")
        print(f"The board takes {whole:.1f} s, or {whole / own:.2f} times that")
        print(f"Unconfined in one process, they would take {unconfined:.1f} s")
        print(f"Running again: {timed_board(entries, folder / 'board', **keywords)[0]:.1f} s")
        print(f"Adding an entry: {timed_board(late, folder / 'board', **keywords)[0]:.1f} s")


if __name__ == "__main__":
    main()
