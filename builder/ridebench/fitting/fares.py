"""Fitting fares: a formula, the spread around it, and flat fares."""

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from ridebench.common.columns import Array, Columns, select
from ridebench.common.errors import InputError
from ridebench.fitting.config import FareFormula
from ridebench.fitting.demand import even_quantiles
from ridebench.instance.storage import empty_table
from ridebench.instance.tables import MODEL_TABLES
from ridebench.instance.travel import Travel

_BANDS_M = (0, 1_000, 2_000, 4_000, 8_000, 16_000)
_RATIOS_A_BAND = 100
_FEWEST_TRIPS_A_BAND = 100
_PAIR_PRIOR_TRIPS = 5
_STEPS_CENTS = (250, 100, 50, 25, 10, 5, 1)
_REWEIGHTINGS = 4
_PAIR = ["origin", "destination"]
# A flat fare shows in this many trips, between this many zones.
_FEWEST_FLAT_TRIPS, _FEWEST_FLAT_ZONES = 10, 4


def stated_fares(formula: FareFormula) -> dict[str, Columns]:
    """The fare tables for a formula without spread."""
    values = formula.model_dump() | {"minimum": 0.0, "step": 0.01}
    return {
        "fares": {name: np.array([value]) for name, value in values.items()},
        "fare_spread": {"from_meters": np.zeros(1), "ratio": np.ones(1)},
        "pair_fares": empty_table("pair_fares"),
    }


def fit_fares(sample: Columns, travel: Travel, nodes: Columns, spread: bool) -> dict[str, Columns]:
    """The tables `fares`, `fare_spread` and `pair_fares`."""
    trips = select(sample, sample["cents"] >= 0)
    if not trips["cents"].any():
        raise InputError(
            "No trip has a fare. Add files with fares, or state a formula in the recipe, such as "
            "--set fit.fare.base=2.5 --set fit.fare.per_km=1.6."
        )
    ends = {end: nodes["sector"][trips[end]] for end in _PAIR}
    districts = nodes["district"][np.unique(nodes["sector"], return_index=True)[1]]
    flat = _find_flat_fares(trips | ends, districts)
    pairs = pd.MultiIndex.from_arrays(list(ends.values()), names=_PAIR)
    is_metered = flat["flat_cents"].reindex(pairs).to_numpy() != trips["cents"]
    if spread and trips["cents"][is_metered].any():
        trips, pairs = select(trips, is_metered), pairs[is_metered]

    meters = travel.ride_meters(trips["origin"], trips["destination"])
    seconds = travel.ride_seconds(
        trips["origin"], trips["destination"], trips["second"] - travel.start_s
    )
    terms = np.stack([np.ones(len(meters)), meters / 1000, seconds / 60])
    rates = _fit_formula(terms, trips["cents"] / 100)
    ratio = trips["cents"] / 100 / (rates[:, None] * terms).sum(axis=0)
    factors = _pair_factors(pd.Series(ratio, pairs), "median" if spread else "mean")
    formula = dict(zip(("base", "per_km", "per_minute"), rates, strict=True))
    if not spread:
        plain = stated_fares(FareFormula(**formula))
        return plain | {"pair_fares": _pair_table(factors, flat[:0])}
    formula |= _minimum_and_step(trips["cents"])
    return {
        "fares": {name: np.array([value]) for name, value in formula.items()},
        "fare_spread": _spread(meters, ratio / factors.reindex(pairs).to_numpy()),
        "pair_fares": _pair_table(factors, flat),
    }


def _fit_formula(terms: Array, fares: Array) -> Array:
    """Rates of zero or more, by least squares on relative errors, with outliers held in."""
    predicted = np.full(len(fares), np.median(fares[fares > 0]))
    target = fares
    for _ in range(_REWEIGHTINGS):
        scaled = terms / predicted
        # einsum adds in one order; a BLAS product depends on the number of threads.
        gram = np.einsum("in,jn->ij", scaled, scaled)
        lower = np.linalg.cholesky(gram + 1e-9 * np.trace(gram) * np.eye(len(gram)))
        moments = np.einsum("in,n->i", scaled, target / predicted)
        rates = nnls(lower.T, np.linalg.solve(lower, moments))[0].round(4)
        predicted = (rates[:, None] * terms).sum(axis=0)
        target = np.clip(fares, predicted / 3, predicted * 3)
    return rates


def _pair_factors(ratio: pd.Series, middle: str) -> pd.Series:
    """Each pair's median or mean ratio, drawn toward the city's where trips are few."""
    by_pair = ratio.groupby(level=_PAIR).agg([middle, "size"])
    trust = by_pair["size"] / (by_pair["size"] + _PAIR_PRIOR_TRIPS)
    return (1 + trust * (by_pair[middle] - 1)).round(2).rename("factor")


def _spread(meters: Array, ratio: Array) -> Columns:
    band = np.searchsorted(_BANDS_M, meters, side="right") - 1
    samples = [ratio[band == index] for index in range(len(_BANDS_M))]
    ratios = [
        even_quantiles(own if len(own) >= _FEWEST_TRIPS_A_BAND else ratio, _RATIOS_A_BAND)
        for own in samples
    ]
    return {
        "from_meters": np.repeat(_BANDS_M, _RATIOS_A_BAND),
        "ratio": np.concatenate(ratios).round(3),
    }


def _minimum_and_step(cents: Array) -> dict[str, float]:
    step = next(step for step in _STEPS_CENTS if (cents % step == 0).mean() >= 0.95)
    minimum = np.quantile(cents, 0.001, method="higher")
    return {"minimum": float(minimum) / 100, "step": step / 100}


def _pair_table(factors: pd.Series, flat: pd.DataFrame) -> Columns:
    table = flat.join(factors[factors != 1], how="outer").sort_index().reset_index()
    table = table.fillna({"factor": 1, "flat_cents": 0, "flat_share": 0})
    table["flat_fare"] = table["flat_cents"] / 100
    return {name: table[name].to_numpy() for name in MODEL_TABLES["pair_fares"]}


def _find_flat_fares(trips: Columns, districts: Array) -> pd.DataFrame:
    """`flat_cents` and `flat_share`, indexed by origin and destination.

    A zone has a flat fare to or from a district when one fare is what most of those trips pay,
    in most of the district's zones that they touch. A meter never does that.
    """
    frame = pd.DataFrame({name: trips[name] for name in ("origin", "destination", "cents")})
    rows = {}
    for hub_end, far_end in (("origin", "destination"), ("destination", "origin")):
        for (hub, district), group in frame.groupby([frame[hub_end], districts[frame[far_end]]]):
            if flat := _flat_fare(group["cents"].to_numpy(), group[far_end].to_numpy()):
                for far in np.flatnonzero(districts == district):
                    rows[(hub, far) if hub_end == "origin" else (far, hub)] = flat
    table = [(*pair, *flat) for pair, flat in rows.items() if pair[0] != pair[1]]
    columns = {"origin": int, "destination": int, "flat_cents": int, "flat_share": float}
    found = pd.DataFrame(table, columns=list(columns)).astype(columns)
    return found.set_index(["origin", "destination"])


def _flat_fare(cents: Array, zones: Array) -> tuple[int, float] | None:
    if len(cents) < _FEWEST_FLAT_TRIPS:
        return None
    values, counts = np.unique(cents, return_counts=True)
    fare = values[counts.argmax()]
    pays = cents == fare
    if pays.mean() <= 0.5:
        return None
    mostly = pd.Series(pays).groupby(zones).mean() > 0.5
    if mostly.sum() < _FEWEST_FLAT_ZONES or mostly.mean() <= 0.5:
        return None
    return int(fare), round(float(pays.mean()), 3)
