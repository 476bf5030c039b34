"""Learning curves."""

from collections.abc import Sequence

from markupsafe import Markup

from ridebench.common.learning_curve import CurvePoint
from ridebench.reporting.figures import svg
from ridebench.reporting.figures.svg import Scale, tag, text

_TOP, _BOTTOM, _LEFT = 12, 212, 60
_AXIS = "Share (%)"
_STYLES: dict[str, dict[str, object]] = {
    "training": {"stroke": svg.GREY, "stroke_dasharray": "4 3", "fill": "none"},
    "validation": {"stroke": svg.BLUE, "stroke_width": 1.8, "fill": "none"},
}


def learning_curve(curve: Sequence[CurvePoint]) -> Markup:
    """Both shares over the episodes, with a dot on the checkpoint that was kept."""
    shares = {name: [100 * getattr(point, name) for point in curve] for name in _STYLES}
    levels = svg.round_ticks(min(map(min, shares.values())), max(map(max, shares.values())))
    counts = svg.round_ticks(0, max(5, *(point.episodes for point in curve)))
    x = Scale(0, max(counts), _LEFT, svg.WIDTH - 22)
    y = Scale(min(levels), max(levels), _BOTTOM, _TOP)
    parts = [
        text(-(_TOP + _BOTTOM) / 2, 10, _AXIS, "middle", transform="rotate(-90)"),
        text((x.start + x.end) / 2, _BOTTOM + 33, "Training episodes", "middle"),
        *(text(x(count), _BOTTOM + 14, label, "middle") for count, label in counts.items()),
    ]
    for level, label in levels.items():
        parts.append(tag("path", d=f"M{_LEFT} {y(level)}H{x.end}", stroke=svg.GRID))
        parts.append(text(_LEFT - 6, y(level), label, "end"))
    keys = []
    for name, style in _STYLES.items():
        points = (
            f"{x(p.episodes)} {y(share)}" for p, share in zip(curve, shares[name], strict=True)
        )
        parts.append(tag("path", d="M" + "L".join(points), **style))
        keys.append((name, tag("path", d="M0 0h22", **style)))
    best = max(curve, key=lambda point: point.validation)
    parts.append(
        tag("circle", cx=x(best.episodes), cy=y(100 * best.validation), r=4, fill=svg.BLUE)
    )
    legend, height = svg.legend(keys, _BOTTOM + 44)
    return svg.drawing("Learning curve", height, [*parts, *legend])
