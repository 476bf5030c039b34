import numpy as np
import pytest

import ridebench
from ridebench import Kind, PolicyError
from support.instances import make_instance


@pytest.fixture(scope="module")
def instance(tmp_path_factory):
    requests = [(0, 1, 2, 1, 8), (500, 2, 0, 1, 9)]
    return make_instance(tmp_path_factory.mktemp("api") / "i", requests, [(0, 1), (1, 1)])


def deciding(function):
    return type("Trial", (ridebench.Policy,), {"decide": lambda self, state: function(state)})()


def scored(change):
    def decide(state):
        options = state.options([Kind.SERVE])
        return options.best(change(options))

    return decide


@pytest.mark.parametrize(
    ("decide", "message"),
    [
        (lambda s: s.options([Kind.SERVE]).take([2, 3]), "Vehicle 1 .* a request is served once"),
        (lambda s: s.options([Kind.SERVE]).take([0, 2]), "Vehicle 0 .* takes one option"),
        (lambda s: s.options().take([-1]), "-1 is not a row"),
        (lambda s: s.options().take([True]), "True is not a row"),
        (lambda s: s.options().take([[0], [1, 2]]), "no list of whole numbers"),
        (lambda s: s.options().take(np.ma.array([10**9], mask=True)), "1000000000 is not a row"),
        (lambda s: s.options().draft().take(10**30), "0 is not a row"),
        (lambda s: s.options().take([0.0, 1.0]), "0.0 is not a row"),
        (lambda s: s.options([Kind.SERVE]).take([2, 2]), "takes one option"),
        (lambda s: ridebench.Decision(s.options(), [0, 1]), "made by hand"),
        (lambda s: ridebench.Options(s).take(), "made by hand"),
        (lambda s: s.options(recharge_at=np.nan), "recharge_at is nan"),
        (scored(lambda o: ["high"] * len(o)), "no list of numbers"),
        (lambda s: None, "returned NoneType"),
        (lambda s: s.options(["serve"]), r"give a list such as \[Kind.SERVE\]"),
        (lambda s: s.options(nearest=0), "nearest is 0"),
        (scored(lambda o: o.reward[1:]), "one for each of the 4 options"),
        (scored(lambda o: np.where(o.vehicle == 1, np.nan, 0)), "vehicle 1, has the score nan"),
        (scored(lambda o: np.where(o.kind == Kind.IDLE, -np.inf, 1)), "Vehicle 0 has nothing"),
        (lambda s: 1 / 0, r"(?s)episode 0, at 0 s: ZeroDivisionError.*test_policy_api.py"),
    ],
)
def test_a_bad_decision_is_an_error_that_says_why(instance, decide, message):
    with pytest.raises(PolicyError, match=message):
        ridebench.evaluate(instance, deciding(decide))


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda s, o: o.take(), "earlier state's options"),
        (lambda s, o: s.vehicles, "which is over"),
    ],
)
def test_an_old_state_cannot_be_mistaken_for_the_present(instance, use, message):
    kept = []

    def decide(state):
        kept.append((state, state.options()))
        return use(*kept[0]) if len(kept) > 1 else kept[0][1].take()

    with pytest.raises(PolicyError, match=message):
        ridebench.evaluate(instance, deciding(decide))


@pytest.mark.parametrize(
    "column", [lambda s: s.options().reward, lambda s: s.vehicles.node, lambda s: s.requests.fare]
)
def test_a_policy_cannot_write_to_the_state(instance, column):
    with pytest.raises(PolicyError, match="read-only"):
        ridebench.evaluate(instance, deciding(lambda state: column(state).fill(99)))


@pytest.mark.parametrize("way", ["best", "greedy", "take"])
def test_no_array_that_a_policy_holds_reaches_a_kernel(instance, way):
    def decide(state):
        options = state.options([Kind.SERVE])
        scores, rows = options.reward.copy(), options.best(options.reward).rows
        for name in ["vehicle", "kind", "request", "resource", "reward", "node", "capacity"]:
            column = getattr(options, name)
            column.flags.writeable = True
            column[:] = 10**9
        decision = getattr(options, way)(rows if way == "take" else scores)
        rows[:] = decision.rows[:] = 10**9
        return decision

    assert ridebench.evaluate(instance, deciding(decide)).episodes.reward[0] == 8 + 9


def test_a_ride_within_a_region_takes_its_time_from_the_episodes_clock(tmp_path):
    # The episode starts at 07:30, and from 08:00 vehicles go half as fast.
    speeds = [1000] * 8 + [500] * 16
    instance = make_instance(
        tmp_path,
        [(0, 1, 1, 1, 8), (2400, 1, 1, 1, 8)],
        [(1, 1)],
        local_s=[50, 70, 90, 110],
        speeds=speeds,
        start_s=27_000,
        km_cost=1,
    )
    told = []

    class Asker(ridebench.Policy):
        def reset(self, briefing):
            self.briefing = briefing

        def decide(self, state):
            options = state.options([Kind.SERVE])
            if len(state.requests):
                told.append(state.travel_seconds(1, 1))
                assert options.ready_s[1] == state.time_s + told[-1]
                assert options.reward[1] == pytest.approx(8 - state.travel_meters(1, 1) / 1000)
                for one in (state, self.briefing, instance):
                    assert one.travel_seconds(0, [0, 3], [0, 1800]).tolist() == [50, 1200]
                    assert one.travel_seconds(0, [0, 3], 0, empty=True).tolist() == [0, 600]
                    assert one.travel_meters(1, 1) > one.travel_meters(1, 1, empty=True) == 0
            return options.best(options.reward)

    ridebench.evaluate(instance, Asker())
    assert told == [70, 140]


def test_a_submission_is_told_the_same_times(tmp_path):
    instance = make_instance(tmp_path / "i", [(0, 1, 1, 1, 8)], [(1, 1)], local_s=[50, 70, 90, 110])

    def decide(state):
        assert state.travel_seconds(1, 1) == 70
        return state.options().take()

    assert not ridebench.score(deciding(decide), tasks=[instance.task()]).failures


@pytest.mark.parametrize("at_s", [1e17, np.nan, -np.inf, "08:00", np.iinfo(np.int64).min])
def test_a_departure_that_is_no_time_is_refused(instance, at_s):
    with pytest.raises(ridebench.InputError, match="from the episode's start"):
        instance.travel_seconds(0, 1, at_s)


def test_a_policy_sees_no_future_request_and_kept_arrays_do_not_change(instance):
    seen = {}

    def decide(state):
        seen[state.time_s] = state.requests.time_s, state.options().reward
        return state.options().take()

    ridebench.evaluate(instance, deciding(decide))
    assert list(seen) == list(range(0, 3601, 120))
    assert [seen[t][0].tolist() for t in (0, 480, 600)] == [[0], [], [500]]
    assert seen[0][1].max() == 8


def test_a_draft_keeps_the_rest_feasible(instance):
    masks = []

    def decide(state):
        draft = state.options([Kind.SERVE]).draft()
        if state.time_s == 0:
            draft.take(3)
            masks.append(draft.available.tolist())
        return draft.decision()

    events = ridebench.evaluate(instance, deciding(decide)).events
    assert masks == [[True, False, False, False]]
    assert set(events.vehicle) == {1}


def test_the_briefing_has_the_network_rules_and_models(instance):
    class Reader(ridebench.Policy):
        def reset(self, briefing):
            self.briefing = briefing

        def decide(self, state):
            return state.options().take()

    ridebench.evaluate(instance, reader := Reader())
    briefing = reader.briefing
    assert briefing.travel_seconds(0, 3) == 600
    assert (briefing.rules.vehicles, briefing.horizon_s) == (2, 3600)
    assert (len(briefing.nodes), len(briefing.arcs)) == (4, 6)
    assert briefing.models.keys() == instance.models.keys()
    assert "requests" not in briefing._tables
