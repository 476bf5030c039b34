"""A manifest in words, for `info` and for the report's data card."""

import json
from collections.abc import Iterator

from ridebench.common.plurals import counted
from ridebench.instance.manifest import Holdout, Manifest
from ridebench.instance.rules import Rules


def facts(manifest: Manifest) -> dict[str, list[str]]:
    """Lines of text by topic, without the topics on which there is nothing to say."""
    plan, fit, cleaning = manifest.episodes, manifest.fit, manifest.cleaning
    network, tables = manifest.network, manifest.tables
    more = [f"and {len(network.left_out) - 5} more"] if len(network.left_out) > 5 else []
    percent = float(f"{plan.scale * 100:.3g}")
    volume = f"{percent:g}% of real demand" + (", synthetic" if manifest.synthetic else "")
    size = f"{plan.horizon_s / 3600:g} h with about {requests_an_episode(manifest):,} requests"
    days = f"{counted(fit.days, 'day')} between {fit.first_day} and {fit.last_day}"
    topics = {
        "digest": [manifest.digest],
        "models of": [manifest.generated_from.id] if manifest.generated_from else [],
        "network": [f"{tables['nodes'].rows:,} nodes, {tables['arcs'].rows:,} arcs"],
        "area": [f"{', '.join(network.area) or 'all zones'} ({network.kind})"],
        "left out": network.left_out[:5] + more,
        "notes": network.notes + cleaning.notes,
        "episodes": [f"{plan.test} stored, of {size} ({volume}; {plan.mode})"],
        "settings": list(_settings(manifest.settings)),
        "fitted on": [f"{fit.trips:,} trips of {days} ({fit.sample * 100:g}% of all trips)"],
        "cleaning": [f"kept {cleaning.kept:,} of {cleaning.rows:,} rows ({cleaning.preset})"],
        "dropped": [f"{n:,} {why}" for why, n in cleaning.dropped.items() if n],
        "repaired": [f"{n:,} {why}" for why, n in cleaning.repaired.items() if n],
        "held out": list(_holdout(fit.holdout)),
        "thin data": fit.thin,
        "not for": manifest.caveats,
        "credit": [manifest.credit] if manifest.credit else [],
        "terms": [manifest.terms] if manifest.terms else [],
    }
    return {topic: lines for topic, lines in topics.items() if lines}


def requests_an_episode(manifest: Manifest) -> int:
    """The mean number of requests in a stored episode."""
    return round(manifest.tables["requests"].rows / manifest.episodes.test)


def _settings(settings: dict[str, Rules]) -> Iterator[str]:
    """Each in full, or as its changes to an earlier one if that is shorter."""
    earlier: dict[str, dict[str, object]] = {}
    for name, rules in settings.items():
        values = rules.model_dump(mode="json")
        shown = {"vehicles", "epoch_s", "response_s", "max_wait_s", "seats"}
        shown |= rules.model_dump(exclude_defaults=True).keys()
        ways = [_pairs({key: value for key, value in values.items() if key in shown})]
        for other, theirs in earlier.items():
            changes = {key: value for key, value in values.items() if value != theirs[key]}
            ways.append(f"like {other}, {_pairs(changes)}".removesuffix(", "))
        earlier[name] = values
        yield f"{name}: {min(ways, key=len)}"


def _pairs(values: dict[str, object]) -> str:
    texts = {key: json.dumps(value, separators=(",", ":")) for key, value in values.items()}
    return " ".join(f"{key}={text}" for key, text in texts.items()).replace('"', "")


def _holdout(holdout: Holdout | None) -> Iterator[str]:
    if holdout is None:
        yield "nothing: too few days"
        return
    yield f"{holdout.trips:,} trips of {counted(holdout.days, 'day')}"
    for name, error in (("travel time", holdout.travel_time), ("fare", holdout.fare)):
        if error:
            yield f"{name}: median error {error.median_abs_error:.1%}, bias {error.bias:+.1%}"
    for name, distance in holdout.distances.items():
        yield f"{name}: distance {distance.model:.3f}, between real samples {distance.noise:.3f}"
