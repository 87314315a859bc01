"""A found peak gets a name only if that is safe, and always its mass and formulae."""

import numpy as np
import pytest

from ionmill.dfms.aggregate.ions import ion_table, mean_rates
from ionmill.dfms.identify.naming import ScaleErrors, name_peaks
from ionmill.dfms.model.detector import pixels_from_p0
from ionmill.dfms.model.instrument import Mass, Peak
from ionmill.dfms.model.ions import parse_ion
from ionmill.simulate.dfms_mission import MASSES, Mission
from ionmill.simulate.dfms_trial import run_trial


def signals_of(formulae, dispersion=1.0):
    """Of masses with one strong peak each, whose dispersion the naming is not told."""
    masses = []
    for ion in map(parse_ion, formulae):
        mass = float(ion.nominal_mz)
        mz = float(Mass(mass).mz_at(dispersion * pixels_from_p0(ion.mz, mass)))
        peak = Peak(mz, "", is_found=True, share=1.0, significance=50, position_error=0.05)
        masses.append(Mass(mass, (peak,), is_heavy=mass >= 70, ions=100.0))
    return name_peaks(masses, ScaleErrors(zoom=0.002, p0_offset=0.1))[1]


@pytest.mark.parametrize("dispersion", [1.0, 0.8, 0.69])
@pytest.mark.parametrize("formulae", [("CS[34S]+", "H[79Br]+"), ("S2O+",), ("C6H6+", "SeH2+")])
def test_a_heavy_peak_has_no_wrong_name_and_its_error_covers_the_truth(formulae, dispersion):
    for ion, signal in zip(map(parse_ion, formulae), signals_of(formulae, dispersion), strict=True):
        assert signal.name.startswith("m/z ") or parse_ion(signal.name).mz == pytest.approx(ion.mz)
        assert abs(signal.measured_mz - ion.mz) < 3.5 * signal.mz_error


def test_a_doubtful_peak_lists_the_formulae_within_its_error():
    (signal,) = signals_of(["H[79Br]+"])
    assert signal.name.startswith("m/z 79.92") and "no name is safe" in signal.note
    assert {"HBr+", "S2O+"} <= set(signal.candidates)


def test_light_peaks_that_agree_on_a_scale_are_named():
    formulae = ["O+", "H2O+", "CO+", "O2+", "CO2+"]
    assert [signal.name for signal in signals_of(formulae)] == formulae


def test_all_three_ions_of_mass_19_are_fitted_for_deuterium():
    mission = Mission(days=4, masses=(18, 19, *MASSES), faults=False, trace_ions=(("H3O+", 24.0),))
    trial = run_trial(mission, 0, ions=["HDO+", "H2O+"], ratios=["HDO+/H2O+"])
    ions = ion_table(mean_rates(trial.rates)).query("commanded_mass == 19").set_index("ion")
    assert ions.index[ions["source"] == "listed"].tolist() == ["H2[17O]+", "HDO+", "H3O+"]
    arrived = np.mean([day.arrived["HDO+"] for day in trial.days]) / 19.66
    assert ions["mean_rate"]["HDO+"] == pytest.approx(arrived, abs=3 * ions["error"]["HDO+"])
    fluorine = ions.loc["F+"]
    miss = fluorine["measured_mz"] - parse_ion("F+").mz
    assert abs(miss) < 3 * fluorine["measured_mz_error"] < 0.001
