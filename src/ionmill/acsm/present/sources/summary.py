"""What the report says of the sources, ahead of the species."""

from itertools import combinations

import numpy as np
import xarray as xr

from ionmill.acsm.present.sources import RESTS_ON
from ionmill.common.provenance import with_provenance
from ionmill.common.summary import Headline, Summary

# Two factors are not separated if more than this share of the mass may belong to either, or more
# than the smaller of them has. The least is about what noise alone moves.
_MUCH, _LEAST = 0.1, 0.02
_NAMED_PAIRS = 3
# By the variable that a run must have for the table to say anything.
_TABLES = {
    "shares": ("share", "Shares of the fitted organic mass, with their ranges; means in µg m⁻³."),
    "seasons": ("seasonal_share", "The shares of the sources in each season, with their ranges."),
    "tracers": ("tracer_r", "Pearson's r of each source with each tracer."),
    "criteria": ("criterion", "The fits that each criterion dropped. One may miss several."),
    "factor_scan": ("q", "Q for each number of free factors, and which factor splits."),
}


def with_sources(summary: Summary, sources: xr.Dataset) -> Summary:
    tables = {
        f"sources/{name}.csv": caption
        for name, (needed, caption) in _TABLES.items()
        if needed in sources.variables
    }
    update = {
        "headlines": [_shares(sources), _separation(sources), *summary.headlines],
        "key_figure": "source_shares",
        "tables": tables | summary.tables,
    }
    return with_provenance(summary.model_copy(update=update), sources)


def with_range(share: float, low: float, high: float) -> str:
    """The range is rounded outwards."""
    ends = np.floor(round(100 * low, 6)), np.ceil(round(100 * high, 6))
    return f"{100 * share:.0f} % ({ends[0]:.0f}–{ends[1]:.0f})"


def _shares(sources: xr.Dataset) -> Headline:
    columns = (sources[name].values for name in ("factor", "share", "share_low", "share_high"))
    shares = (f"{name} {with_range(*share)}" for name, *share in zip(*columns, strict=True))
    remark = "Shares of the fitted mass. In brackets: the range of solutions that fit equally well"
    if sources["a"].count():
        remark += ", if each anchor is right to within its a-value"
    return Headline(
        name="Sources of the organics",
        value=", ".join(shares),
        remark=f"{remark}.",
        rests_on=list(RESTS_ON),
    )


def unseparated(sources: xr.Dataset) -> list[tuple[str, str, float]]:
    """Pairs of factors, and the share of the mass that may belong to either; the largest first.

    What moves between two factors widens the range of each, but not that of their sum. A factor
    whose range is wider than its share is named with the one that it trades most with.
    """
    names, shares = sources["factor"].values, sources["share"].values
    widths = (sources["pair_share_high"] - sources["pair_share_low"]).values
    own = widths.diagonal()
    moved = (own[:, None] + own - widths) / 2
    np.fill_diagonal(moved, -np.inf)
    is_open = moved > np.clip(np.minimum.outer(shares, shares), _LEAST, _MUCH)
    # A factor may trade with several others, and with none of them enough.
    for wide in np.flatnonzero(own > np.clip(shares, 2 * _LEAST, 2 * _MUCH)):
        partner = moved[wide].argmax()
        is_open[wide, partner] = is_open[partner, wide] = True
    pairs = [
        (str(names[one]), str(names[other]), float(moved[one, other]))
        for one, other in combinations(range(len(names)), 2)
        if is_open[one, other]
    ]
    return sorted(pairs, key=lambda pair: -pair[2])


def _separation(sources: xr.Dataset) -> Headline:
    pairs = unseparated(sources)
    value = "; ".join(f"{one} from {other}" for one, other, _ in pairs[:_NAMED_PAIRS]) or "none"
    if further := len(pairs[_NAMED_PAIRS:]):
        value += f"; and {further} more pair(s)"
    remark = f"No two factors can trade {_MUCH:.0%} of the mass, or all that one of them has."
    if pairs:
        moved = ", ".join(f"{100 * share:.0f} % to {one} or {other}" for one, other, share in pairs)
        remark = (
            f"Of the organic mass, solutions that fit equally well give about {moved}. Report such "
            "a pair as one source, or narrow it with anchors or a longer record."
        )
    name = "Sources that the data do not separate"
    return Headline(name=name, value=value, remark=remark, rests_on=list(RESTS_ON))
