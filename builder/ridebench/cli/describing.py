"""Manifests as text."""

from collections.abc import Iterator

from ridebench.common.text_table import text_table
from ridebench.instance.manifest import Holdout, Manifest
from ridebench.instance.rules import DEFAULT_SETTING, Rules


def catalogue_row(manifest: Manifest) -> dict[str, object]:
    """What `list` says of an instance."""
    return {
        "id": manifest.id,
        "digest": manifest.digest,
        "description": manifest.description,
        "nodes": manifest.tables["nodes"].rows,
        "requests": _requests_an_episode(manifest),
        "vehicles": manifest.settings[DEFAULT_SETTING].vehicles,
        "episodes": manifest.episodes.test,
        "settings": list(manifest.settings),
    }


def catalogue_text(manifests: list[Manifest], recipes: list[str]) -> str:
    """The published instances as a table, and the recipes."""
    counts = ("nodes", "requests", "vehicles", "episodes")
    rows = [
        [m.id, ", ".join(m.settings), *(f"{catalogue_row(m)[name]:,}" for name in counts)]
        for m in manifests
    ]
    table = text_table([["instance", "settings", *counts], *rows], left=2)
    return f"{table}\n\nRecipes for `build`: {', '.join(recipes)}"


def manifest_text(manifest: Manifest) -> str:
    """What `info` says of an instance."""
    title = f"{manifest.id}: {manifest.description}" if manifest.description else manifest.id
    return f"{title}\n{text_table(list(_facts(manifest)), left=2)}"


def _facts(manifest: Manifest) -> Iterator[tuple[str, str]]:
    plan, fit, cleaning, tables = (
        manifest.episodes,
        manifest.fit,
        manifest.cleaning,
        manifest.tables,
    )
    yield "digest", manifest.digest
    if manifest.generated_from:
        yield "models of", manifest.generated_from.id
    area = ", ".join(manifest.network.area)
    yield "network", f"{tables['nodes'].rows:,} nodes, {tables['arcs'].rows:,} arcs"
    yield "area", f"{area or 'all zones'} ({manifest.network.kind})"
    left_out = manifest.network.left_out
    more = [f"and {len(left_out) - 5} more"] if len(left_out) > 5 else []
    yield from _listed("left out", left_out[:5] + more)
    yield from _listed("notes", manifest.network.notes + cleaning.notes)
    volume = f"{plan.scale * 100:g}% of real demand" + (", synthetic" if manifest.synthetic else "")
    size = f"{plan.horizon_s / 3600:g} h with about {_requests_an_episode(manifest):,} requests"
    yield "episodes", f"{plan.test} stored, of {size} ({volume}; {plan.mode})"
    yield from _listed("settings", [f"{n}: {_rules(r)}" for n, r in manifest.settings.items()])
    days = f"{fit.days} days from {fit.first_day} to {fit.last_day}"
    yield "fitted on", f"{fit.trips:,} trips of {days} ({fit.sample * 100:g}% of all trips)"
    yield "cleaning", f"kept {cleaning.kept:,} of {cleaning.rows:,} rows ({cleaning.preset})"
    yield from _listed("dropped", [f"{n:,} {why}" for why, n in cleaning.dropped.items() if n])
    yield from _listed("repaired", [f"{n:,} {why}" for why, n in cleaning.repaired.items() if n])
    yield from _listed("held out", list(_holdout(fit.holdout)))
    yield from _listed("thin data", fit.thin)
    if manifest.credit:
        yield "credit", manifest.credit


def _listed(label: str, lines: list[str]) -> Iterator[tuple[str, str]]:
    for index, line in enumerate(lines):
        yield "" if index else label, line


def _rules(rules: Rules) -> str:
    shown = {"vehicles", "epoch_s", "response_s", "max_wait_s", "seats"}
    shown |= rules.model_dump(exclude_defaults=True).keys()
    values = rules.model_dump(include=shown)
    return " ".join(f"{key}={'null' if value is None else value}" for key, value in values.items())


def _holdout(holdout: Holdout | None) -> Iterator[str]:
    if holdout is None:
        yield "nothing: too few days"
        return
    yield f"{holdout.trips:,} trips of {holdout.days} days"
    for name, error in (("travel time", holdout.travel_time), ("fare", holdout.fare)):
        if error:
            yield f"{name}: median error {error.median_abs_error:.1%}, bias {error.bias:+.1%}"
    for name, distance in holdout.distances.items():
        yield f"{name}: distance {distance.model:.3f}, between real samples {distance.noise:.3f}"


def _requests_an_episode(manifest: Manifest) -> int:
    return round(manifest.tables["requests"].rows / manifest.episodes.test)
