import re

import ridebench
from ridebench.instance.catalogue import published_instances
from ridebench.instance.rules import Rules
from ridebench.reporting.rule_words import rules_in_words

SPREAD = {"mean_s": 600, "deviation_s": 60, "least_s": 0, "most_s": 900}
BASE = {"vehicles": 3, "max_wait_s": 300, "max_groups": 2, "max_delay_s": 90}
BASE |= {"relocation": "centres", "range_m": 9000, "fare_base": 2.5, "fare_per_km": 1}
OTHERS = {"wait_from": "decision", "pickup": "same_node", "pooling": "any", "queue_from": "pickup"}
OTHERS |= {"relocation": "none", "parking": "stations", "charging": "parked"}
OTHERS |= {"recharge_curve": ((100, 40),)}


def words(rules):
    return " ".join(line for lines in rules_in_words(rules).values() for line in lines)


def test_every_rule_changes_the_words():
    rules = Rules(**BASE)
    tables = Rules(
        vehicles=4,
        classes=[{"promise_s": 60}],
        hires={"vehicles": 2, "arrival": SPREAD},
        vehicle_types=[{"share": 1, "seats": 2}],
        bookings={"lead_s": 60},
        window={"until_s": 60},
    ).model_dump(exclude_defaults=True)
    others = {key: getattr(Rules(**tables), key) for key in tables} | OTHERS
    changed = {
        key: rules.model_copy(update={key: others.get(key, 7)}) for key in Rules.model_fields
    }
    assert [key for key, other in changed.items() if words(other) == words(rules)] == []


def test_rules_read_as_sentences_with_their_units():
    assert rules_in_words(Rules(**BASE, km_cost=0.125, queue_depth=1)) == {
        "fleet": ["The fleet has 3 vehicles with 4 seats."],
        "decisions": [
            "The policy decides every 2 min.",
            "A request stays open for 5 min.",
            "1 job may wait behind the one under way.",
        ],
        "riders": ["The pickup must come within 5 min of the request."],
        "sharing": [
            "Up to 2 parties may share a vehicle.",
            "A request can join only a lone party.",
            "Sharing may lengthen a ride by 90 s.",
        ],
        "relocation": [
            "An empty vehicle may be sent to a centre.",
            "Every node is within 1 min of its region's centre.",
        ],
        "energy": [
            "A full charge gives a range of 9 km.",
            "A vehicle recharges on the spot.",
            "A recharge has a fixed part of 15 min.",
        ],
        "money": ["A ride earns $2.50 plus $1.00 a km.", "A kilometre driven costs $0.125."],
    }


def test_no_published_setting_reads_as_a_dump():
    for name in published_instances():
        for rules in ridebench.load(name)._manifest.settings.values():
            assert not re.search(r"[=_{\[]|None", words(rules))


def test_a_named_settings_disruptions_are_told_with_its_leaderboard_and_on_its_card(
    build_town, tmp_path
):
    town = build_town(settings__default__disruptions=[{"speed": 0.5, "chance": 0.25}])
    ridebench.evaluate(town, "nearest", episodes=1, out=tmp_path / "run")
    page = ridebench.report(tmp_path / "run", tmp_path / "r.html").path.read_text("utf-8")
    assert "no policy was told: speed x0.5 on 25% of the days." in page
    assert "Speed x0.5 on 25% of the days." in page
