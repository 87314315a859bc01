from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from ionmill.dfms.read.archive import read_archive
from ionmill.simulate.dfms import as_spectra, simulate
from ionmill.simulate.dfms_coma import sensitivity_table
from ionmill.simulate.dfms_effects import EFFECTS, Effects
from ionmill.simulate.dfms_mission import Mission, simulate_day, simulate_days

SMALL = Mission(days=1, scans_per_day=30, scan_minutes=10, chlorine_ions=2000, faults=False)
PIXEL = np.arange(1, 513)


def day_with(effect, mission=SMALL):
    return simulate_day(replace(mission, effects=EFFECTS[effect]), 0, 5)


@pytest.fixture(scope="module")
def control():
    return simulate_day(SMALL, 0, 5)


def peak(day, mass):
    """Row A of each spectrum of a mass, less its offset."""
    return day.level3()[day.table["mass"] == mass, 0]


def centroids(signal):
    top = signal.sum(axis=0).argmax()
    near = slice(top - 25, top + 26)
    return signal[:, near] @ PIXEL[near] / signal[:, near].sum(axis=1)


@pytest.mark.parametrize(
    "effect", sorted(EFFECTS.keys() - {"mode change", "longer integration", "background"})
)
def test_an_effect_changes_the_archive_and_leaves_the_ions(effect, control):
    day = day_with(effect)
    assert not as_spectra([day], 3).equals(as_spectra([control], 3))
    for ion, arrived in control.arrived.items():
        np.testing.assert_array_equal(day.arrived[ion], arrived)


@pytest.mark.parametrize(
    ("effect", "column", "value", "factor"),
    [("mode change", "mode", 212, 0.2), ("longer integration", "duration", 40, 2)],
)
def test_operations_scale_the_ions_of_their_own_spectra(effect, column, value, factor, control):
    day = day_with(effect)
    changed = (day.table.query("mass == 37")[column] == value).to_numpy()
    ions, usual = day.arrived["37Cl+"], control.arrived["37Cl+"]
    assert ions[changed].sum() / usual[changed].sum() == pytest.approx(factor, rel=0.1)
    assert ions[~changed].sum() / usual[~changed].sum() == pytest.approx(1, rel=0.01)


def test_the_effects_have_their_sizes(control):
    def added(effect):
        return day_with(effect).counts - control.counts

    assert added("fixed pattern").std() == pytest.approx(30, rel=0.1)
    assert added("baseline").mean(axis=(0, 1)).max() == pytest.approx(15, abs=0.2)
    assert np.flatnonzero(added("hot pixel").any(axis=(0, 1))).tolist() == [287 - 30 - 1]
    usual = centroids(peak(control, 34))
    assert (centroids(peak(day_with("p0 scatter"), 34)) - usual).std() == pytest.approx(2, rel=0.3)
    moved = centroids(peak(day_with("tail"), 34)) - usual
    assert moved.mean() == pytest.approx(0.07 * 6, rel=0.2)
    arrived = day_with("sulfur ions").arrived
    assert 0.35 < arrived["H2[33S]+"].sum() / arrived["H34S+"].sum() < 0.40


def test_the_background_is_alone_before_the_comet():
    mission = replace(SMALL, effects=EFFECTS["background"])
    first = simulate_days(mission, 5)[0]
    assert first.table["time"][0].month == 5
    assert first.arrived["35Cl+"].mean() == pytest.approx(3, rel=0.25)
    assert not first.arrived["H34S+"].any()


def test_the_ions_follow_equation_2():
    day = simulate_day(replace(SMALL, masses=(16, 28)), 0, 5)
    for ion, rows in sensitivity_table().query("ion in ['O+', 'CO+']").groupby("ion"):
        rate = sum(day.densities[r.parent] * r.sensitivity * r.fraction for r in rows.itertuples())
        assert len(rows) > 2
        assert day.arrived[ion].mean() == pytest.approx(rate.mean() * 19.66, rel=0.02)


@pytest.mark.parametrize("level", [2, 3])
def test_the_mission_in_memory_is_what_the_reader_gets_from_its_files(level, tmp_path):
    mission = replace(
        SMALL,
        scans_per_day=8,
        effects=replace(Effects.all(), mode_changes=0.5, long_integrations=0.7),
    )
    simulate(tmp_path, 5, mission, levels=[level])
    (part,), tally = read_archive(tmp_path / "archive")
    read, direct = (
        spectra.sortby("time").drop_vars(["file", "label_distance"])
        for spectra in (part, as_spectra(simulate_days(mission, 5), level))
    )
    xr.testing.assert_allclose(read, direct, rtol=1e-6)
    assert (set(read.mode.values), set(read.integration_time.values)) == (
        {212, 222},
        {19.66, 39.32},
    )
    assert read.sizes["spectrum"] > 48
    assert not tally.rejected


def test_the_sensitivities_say_that_they_are_invented(tmp_path):
    simulate(tmp_path, 5, replace(SMALL, scans_per_day=1, masses=(18,)))
    table = pd.read_csv(tmp_path / "sensitivities.csv")
    assert table["remark"].str.contains("invented").all()
    assert set(table["origin"]) == {"synthetic"}
