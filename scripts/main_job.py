"""Do all that a user does, on the tests' made-up town. It writes into the working folder."""

import subprocess
import sys
from pathlib import Path

import gymnasium
from distributed import LocalCluster
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test

import ridebench

ROOT = Path(__file__).resolve().parents[1]
ZONES, ELECTRIC = "manhattan-zones-2018-v1", "manhattan-ev-2018-v1"
sys.path.append(str(ROOT / "tests"))


def run(line, *more):
    words = [*line.split(), *map(str, more)]
    print("ridebench", *words, flush=True)
    subprocess.run([sys.executable, "-m", "ridebench", *words], check=True)


def build():
    from support import town

    town.write_town(Path())
    town.point_trip_frame().to_csv("points.csv", index=False)
    town.write_streets(Path("streets.graphml"))
    run("inspect points.csv")
    build = "build town.toml --zones zones.zip"
    run(f"{build} --trips trips.parquet --out zones")
    run(f"{build} --trips trips.parquet --out regions --set network.kind=regions")
    for kind in ("grid", "streets"):
        streets = "--streets streets.graphml" * (kind == "streets")
        run(f"{build} --trips points.csv {streets} --out {kind} --set network.kind={kind}")
    run("generate zones --out drawn --episodes 3 --seed 1")
    run("validate drawn")
    run("export drawn --out exported")


def score():
    run("train drawn --policy vfa --episodes 2 --out vfa.safetensors")
    run("evaluate drawn --out run --jobs 2 --policy myopic-rebalance --policy vfa@vfa.safetensors")
    run(f"evaluate {ZONES}:pool --out pooled --episodes 1 --policy myopic --policy lookahead")
    run("verify run")
    run(f"score --task {ZONES} --episodes 2 --out scored", f"{ROOT}/examples/eager.py:Eager")
    run("verify scored")
    run("report run --out run.html")
    run("report scored --out scored.html")
    run("report run --out run.pdf")
    run("sweep drawn --out study --policy myopic --vary vehicles=3,9 --set max_wait_s=300")
    run("verify study")
    run("report study --out study.html")
    run("report study --out study.tex")
    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        run("evaluate drawn --out spread --policy myopic --scheduler", cluster.scheduler_address)


def bound():
    run(f"generate {ELECTRIC} --out electric --requests 100 --vehicles 5 --episodes 1")
    # Once stopped by the limit, and once to the end.
    for limit in (0.3, 20):
        run(f"bound electric:paper --time-limit {limit}")


def play():
    name = "ridebench.environment:ridebench/Fleet-v0"
    check_env(gymnasium.make(name, instance="drawn", render_mode=None).unwrapped)
    agent = ridebench.AgentPolicy(lambda _, mask: int(mask[1]))
    print(ridebench.evaluate("drawn", agent, episodes=1).requests)
    check_env(ridebench.make_rebalancing_env("drawn"))
    parallel_api_test(ridebench.make_parallel_env("drawn"), num_cycles=20)


def create():
    nodes = {"node": ["a", "b"], "lon": [0, 0.01], "lat": [0, 0]}
    arcs = {"tail": ["a", "b"], "head": ["b", "a"], "seconds": [60, 60], "meters": [900, 900]}
    rates = {"origin": ["a"], "destination": ["b"], "per_hour": [6]}
    settings = {"default": {"vehicles": 2}}
    toy = ridebench.create("toy", nodes=nodes, arcs=arcs, rates=rates, settings=settings)
    print(toy._repr_html_(), ridebench.evaluate(toy, "myopic", episodes=2).vehicles)


if __name__ == "__main__":
    build()
    score()
    bound()
    play()
    create()
