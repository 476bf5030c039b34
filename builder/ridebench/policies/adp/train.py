"""Training a table of values by forward passes, in stretches that any worker can take."""

import tempfile
import time
from collections import deque
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ridebench import Briefing, Decision, Kind, Options, Policy, State
from ridebench.common.columns import Array
from ridebench.common.errors import PolicyError, log, track
from ridebench.common.output import replace_file
from ridebench.common.workers import Arguments, Workers
from ridebench.engine.briefing import briefing_of
from ridebench.engine.compiling import compiled, kernel
from ridebench.engine.engine import Engine
from ridebench.instance.instance import PortableTask, Task, opened, sent_to, task_name
from ridebench.instance.travel import DAY_S
from ridebench.policies.adp.config import VfaOptions
from ridebench.policies.adp.policy import Vfa, stored_vfa
from ridebench.policies.adp.value_table import States
from ridebench.policies.weights import Card, write_weights

_CHECKPOINT_S = 30
# Multi-trips would spoil the duals, so training leaves them out.
_SURROGATE = (Kind.SERVE, Kind.POOL, Kind.RELOCATE, Kind.RECHARGE)
_TOLERANCE = 1e-9


class TrainingJob(NamedTuple):
    """One policy's training on one task."""

    task: Task
    card: Card
    """As it will be at the end."""
    path: Path
    done: int
    """The episodes that the file has seen."""


def train_tables(jobs: list[TrainingJob], seconds: float, workers: Workers) -> None:
    """Train each for at most so long, in stretches, so that a worker that dies costs only one."""
    calls: deque[Arguments] = deque()
    for number, (task, card, path, done) in enumerate(jobs):
        if done < card.episodes:
            weights = path.read_bytes() if done else None
            calls.append((number, sent_to(workers, task), card, workers.is_here, weights, seconds))
    for arguments, stretch in workers.map(_stretch, calls):
        task, card, path, _ = jobs[arguments[0]]
        if stretch is None:
            raise PolicyError(
                f"Workers died while training on {task_name(task)}, perhaps for lack of memory. "
                "Run the same command again to go on, with fewer jobs."
            )
        done, weights, left_s = stretch
        replace_file(path, weights)
        log.info("%s: saved after %d of %d episodes", task_name(task), done, card.episodes)
        if done < card.episodes and left_s > 0:
            calls.appendleft((*arguments[:-2], weights, left_s))


def _stretch(
    _: int,
    sent: Task | PortableTask,
    card: Card,
    shows_progress: bool,
    weights: bytes | None,
    left_s: float,
) -> tuple[int, bytes, float]:
    """Go on from `weights`. Return the episodes done, the new weights, and the seconds left."""
    deadline = time.monotonic() + left_s
    with opened(sent) as task, tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "weights"
        done, policy = 0, Vfa(briefing_of(task), VfaOptions(**card.options))
        if weights:
            path.write_bytes(weights)
            found, policy = stored_vfa(path, task, card.policy)
            done = found.episodes
        days = range(done, card.episodes)
        shown = track(days, "Training", card.episodes, done) if shows_progress else days
        # The first is one day long, which shows at once if the file cannot be written.
        seconds = min(_CHECKPOINT_S, left_s) if weights else 0
        done = _forward_passes(task, policy, card.first_episode, shown, seconds)
        write_weights(path, card.model_copy(update={"episodes": done}), policy.table.arrays)
        return done, path.read_bytes(), deadline - time.monotonic()


def _forward_passes(
    task: Task, policy: Vfa, first: int, days: Iterable[int], seconds: float
) -> int:
    engine = Engine(task)
    deadline = time.monotonic() + seconds
    for day in days:
        learner = ForwardPass(policy, day)
        engine.run(learner, task.episode("train", first + day))
        learner.learn()
        if time.monotonic() >= deadline:
            break
    return day + 1


class ForwardPass(Policy):
    """Plays an episode on the surrogate problem, and teaches the policy's table its duals."""

    def __init__(self, policy: Vfa, episode: int) -> None:
        """For the `episode`-th from 0."""
        self._policy, self.table, self.options = policy, policy.table, policy.options
        self.episode = episode

    def reset(self, briefing: Briefing) -> None:
        self._seen: list[tuple[Array, ...]] = []
        self._times: list[int] = []
        self._day = self.episode * -(-briefing.horizon_s // DAY_S)
        self._midnight_s = 0

    def decide(self, state: State) -> Decision:
        if self.table.repeats and state.time_s >= self._midnight_s + DAY_S:
            self.learn()
            self._midnight_s += DAY_S
        options, fleet = state.options(_SURROGATE), slice(len(state.vehicles))
        scores = self._policy.scores(state, options)
        decision, duals = self._solve(options, scores.total)
        duals += scores.penalties[decision.rows]
        # The first rows carry on, so they show the vehicles as they are.
        place = self._policy.places.of(state, options, scores.crowds, state.time_s)[fleet].copy()
        self._seen.append(
            (place, options.ready_s[fleet].copy(), scores.charge[fleet].copy(), duals)
        )
        self._times.append(state.time_s)
        if self.options.explore:
            return _explore(state, options, decision, scores.values)
        return decision

    def learn(self) -> None:
        """Update the table from the day just played."""
        place, ready_s, charge, duals = map(np.array, zip(*self._seen, strict=True))
        now_s = np.broadcast_to(np.array(self._times)[:, None] - self._midnight_s, place.shape)
        states = States(place, ready_s - self._midnight_s, charge, now_s)
        self.table.learn(states, duals, self._day, self.options.trace)
        self._seen, self._times, self._day = [], [], self._day + 1

    def _solve(self, options: Options, scores: Array) -> tuple[Decision, Array]:
        """The best decision, and each vehicle's dual."""
        decision, share = options.best(scores), self.options.loss_share
        gains, prices = decision.vehicle_values, decision.prices
        assert gains is not None
        assert prices is not None
        if share:
            columns = options.vehicle, options.resource, scores
            mix_in_losses(gains, share, *columns, decision.rows, len(prices))
        return decision, gains


def _explore(state: State, options: Options, decision: Decision, values: Array) -> Decision:
    rows = decision.rows
    is_moving = options.kind[rows] == Kind.RELOCATE
    if not is_moving.any():
        return decision
    moves = np.flatnonzero((options.kind == Kind.RELOCATE) & is_moving[options.vehicle])
    # A race of exponential clocks is won in proportion to their rates.
    clocks = state.rng.standard_exponential(len(moves)) / (values[moves] + 1e-9)
    slowest_first = moves[np.argsort(-clocks, kind="stable")]
    rows[options.vehicle[slowest_first]] = slowest_first
    return options.take(rows)


@compiled
def mix_in_losses(
    duals: Array,
    share: float,
    vehicle: Array,
    resource: Array,
    scores: Array,
    rows: Array,
    resources: int,
) -> None:
    """Move `duals` by a `share` of the way to the greatest ones."""
    losses = _losses_without(vehicle, resource, scores, rows, resources)
    for index in range(len(duals)):
        duals[index] += share * (losses[index] - duals[index])


@kernel
def _losses_without(
    vehicle: Array, resource: Array, scores: Array, rows: Array, resources: int
) -> Array:
    """What the best decision `rows` would lose without each vehicle: the greatest optimal duals.

    Prices start at zero and rise only until no vehicle envies another's resource.
    """
    prices, losses = np.zeros(resources), scores[rows]
    for _ in range(resources):
        has_risen = False
        for row in range(len(scores)):
            bid = scores[row] - losses[vehicle[row]]
            if resource[row] >= 0 and bid > prices[resource[row]] + _TOLERANCE:
                prices[resource[row]], has_risen = bid, True
        if not has_risen:
            break
        for row in rows:
            if resource[row] >= 0:
                losses[vehicle[row]] = scores[row] - prices[resource[row]]
    return losses
