"""Our mixing ratios against the SAM team's, where an experiment has both."""

import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ionmill.common.plotting import GREY, TWO_COLUMNS, VERMILION, NothingToDrawError, new_figure
from ionmill.sam.model.names import GASES, LABELS
from ionmill.sam.present.evidence_tables import closure_table
from ionmill.sam.present.figure_seasons import MODE_STYLES
from ionmill.sam.present.tables import is_tuned_to_level2


def closure(level2: xr.Dataset, results: xr.Dataset) -> Figure:
    """One panel for each gas: ours over level 2, against the sol."""
    table = closure_table(level2, results)
    if table.empty:
        raise NothingToDrawError("no experiment has both a result and unflagged level 2 values")
    is_revised = table["flags"].str.contains("revised_n2_constant")
    span = max(table.sol.max() - table.sol.min(), 10)
    figure = new_figure(TWO_COLUMNS, 3.6)
    *panels, key = figure.subplots(2, 3).flat
    for letter, gas, axes in zip("abcde", GASES, panels, strict=True):
        axes.axhline(1, color=GREY, linewidth=0.5)
        for side, (mode, (colour, marker)) in zip((-1, 1), MODE_STYLES.items(), strict=True):
            for chosen, face in ((~is_revised, colour), (is_revised, "white")):
                rows = table[chosen & (table.gas == gas) & (table.scan_mode == mode)]
                if len(rows):
                    points = (rows.sol + side * span / 100, rows.ratio, rows.ratio_error)
                    axes.errorbar(*points, fmt=marker, color=colour, mfc=face, elinewidth=0.7)
        limits = (table.sol.min() - span / 10, table.sol.max() + span / 10)
        axes.set(xlabel="Sol", ylabel=f"{LABELS[gas]}, ours / level 2", xlim=limits)
        axes.set_title(f"({letter})", loc="left")
    handles = [
        Line2D([], [], color=colour, marker=marker, ls="", label=f"{mode.capitalize()} scans")
        for mode, (colour, marker) in MODE_STYLES.items()
    ]
    if is_revised.any():
        label = "Level 2 with the N₂\nconstant of 2017"
        handles.append(Line2D([], [], color=GREY, marker="o", mfc="white", ls="", label=label))
    key.axis("off")
    key.legend(handles=handles, loc="center").set_in_layout(False)
    if is_tuned_to_level2(results):
        key.text(
            0.5, 0.9, "Fitted to level 2,\nso not a test", ha="center", va="top", color=VERMILION
        )
    return figure
