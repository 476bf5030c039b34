"""Time the training of `vfa` against the same loop with HiGHS, and measure its memory."""

import argparse
import tempfile
import time
from pathlib import Path
from statistics import median

import highspy
import numpy as np
from measuring import RIDEBENCH, measure

import ridebench
from ridebench.engine.briefing import briefing_of
from ridebench.engine.simulator import Engine
from ridebench.policies.adp.config import VfaOptions
from ridebench.policies.adp.forward_pass import ForwardPass
from ridebench.policies.adp.policy import Vfa

ZONES, GRID = "manhattan-zones-2018-v1", "nyc-grid-2009-v1"
ROUNDS, WARM_UP_DAYS = 15, 50


class HighsLearner(ForwardPass):
    """One solver is kept, and given sparse arrays."""

    solver = highspy.Highs()
    solver.silent()

    def _solve(self, options, scores):
        columns, vehicles = len(options), options.vehicle.max() + 1
        uses = np.column_stack([options.vehicle, vehicles + options.request])
        is_used = np.column_stack([np.ones(columns, bool), options.request >= 0])
        index, rows = uses[is_used], uses.max() + 1
        self.solver.passModel(
            *(columns, rows, len(index), highspy.MatrixFormat.kColwise, highspy.ObjSense.kMaximize),
            *(0.0, scores, np.zeros(columns), np.full(columns, np.inf)),
            *(1.0 * (np.arange(rows) < vehicles), np.ones(rows)),
            *(np.append(0, np.cumsum(is_used.sum(axis=1)))[:-1], index, np.ones(len(index))),
            np.zeros(columns, np.int32),
        )
        self.solver.run()
        solution = self.solver.getSolution()
        decision = options.take(np.flatnonzero(np.array(solution.col_value) > 0.5))
        return decision, np.array(solution.row_dual[:vehicles])


def against_highs(presolve):
    """Both play the same days in turn, on one table. HiGHS is fastest without presolving."""
    HighsLearner.solver.setOptionValue("presolve", presolve)
    task, options = ridebench.load(ZONES).task(), VfaOptions()
    engine, policy = Engine(task), Vfa(briefing_of(task), options)

    def seconds(kind, day):
        start, learner = time.process_time(), kind(policy, day)
        engine.run(learner, task.episode("train", day))
        learner.learn()
        return time.process_time() - start

    for day in range(WARM_UP_DAYS):
        seconds(ForwardPass, day)
    days = range(WARM_UP_DAYS, WARM_UP_DAYS + ROUNDS)
    ours, theirs = np.array([[seconds(ForwardPass, d), seconds(HighsLearner, d)] for d in days]).T
    ratios = theirs / ours
    print(
        f"a training day: {1000 * median(ours):.0f} ms; with HiGHS and presolve={presolve} "
        f"{1000 * median(theirs):.0f} ms; "
        f"ratio {median(ratios):.1f} ({min(ratios):.1f} to {max(ratios):.1f})"
    )


def whole_training(instance, days, method):
    with tempfile.TemporaryDirectory() as scratch:
        words = ["--out", Path(scratch) / "vfa.npz", "--episodes", days, "--method", method]
        cost = measure(RIDEBENCH, "train", instance, "--policy", "vfa", *words)
    print(f"{instance}, {method}, {days:,} days: {cost.seconds:.0f} s, {cost.megabytes:,.0f} MB")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--zone-days", type=int, default=3000)
    parser.add_argument("--grid-days", type=int, default=200)
    arguments = parser.parse_args()
    for presolve in ("choose", "off"):
        against_highs(presolve)
    whole_training(ZONES, arguments.zone_days, "default")
    for method in ("default", "paper"):
        whole_training(GRID, arguments.grid_days, method)


if __name__ == "__main__":
    main()
