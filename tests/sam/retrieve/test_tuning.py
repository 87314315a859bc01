from dataclasses import replace

import numpy as np
import pytest

from ionmill.common.provenance import rejections
from ionmill.errors import ConfigError
from ionmill.sam.constants import load_constants
from ionmill.sam.flag import read_level2
from ionmill.sam.present.evidence_tables import closure_table
from ionmill.sam.present.figure_closure import closure
from ionmill.sam.present.tables import mixing_ratio_table
from ionmill.simulate.sam import MARS, write_experiment, write_level2
from ionmill.simulate.sam_qms import Run, by_second_interpretation

CLOSURE = "closure with level 2"
#: An instrument whose F of CO2 and N2 are 3 % and 25 % above the paper's.
DRIFTED = load_constants().values * [1, 1, 1, 1.03, 1.25, 1, 1, 1, 1]
RUN = by_second_interpretation(Run(MARS, background_cycles=2, sample_cycles=4, constants=DRIFTED))


def test_closure_finds_a_wrong_constant_and_tuning_is_labelled_as_no_test(lab, tmp_path):
    write_experiment(tmp_path, 25012, 45, RUN, None)
    with pytest.raises(ConfigError, match="unflagged level 2"):
        lab.process(tmp_path, "level2")
    write_level2(tmp_path, 25012, 45, MARS)
    level2 = read_level2(tmp_path)
    _, results, checks = lab.process(tmp_path)
    assert lab.failed(checks) == {CLOSURE} and checks[CLOSURE].touches == ("N2",)
    ratios = closure_table(level2, results).groupby("gas").ratio.mean()
    assert ratios["N2"] / ratios["Ar"] == pytest.approx(1 / 1.25, rel=1e-3)
    table = mixing_ratio_table(level2, results)
    marked = table[table.failed_checks != ""]
    assert set(zip(marked.source, marked.gas, strict=True)) == {("reprocessed", "N2")}

    _, results, checks = lab.process(tmp_path, "level2")
    assert results.constants.values == pytest.approx(RUN.constants, rel=2e-3)
    assert checks[CLOSURE].status == "not_run" and "not a test" in checks[CLOSURE].advice
    table = mixing_ratio_table(level2, results)
    assert set(table[table.source == "reprocessed"]["flags"]) == {"tuned_to_level2"}
    assert "not a test" in closure(level2, results).axes[-1].texts[0].get_text()
    # Pinned to level 2, CO2/Ar has the error of its Ar, and none from a or b.
    error = (results.to_argon_systematic_error / results.to_argon).sel(gas="CO2")
    assert error.values == pytest.approx(0.0005 / 0.0207, rel=0.08)


def test_n2_of_the_revised_constant_is_listed_but_not_judged(lab, tmp_path):
    write_experiment(tmp_path, 25500, 2100, RUN, None)
    write_level2(tmp_path, 25500, 2100, MARS)
    _, results, checks = lab.process(tmp_path)
    table = closure_table(read_level2(tmp_path), results)
    assert set(table[table.gas == "N2"]["flags"]) == {"revised_n2_constant"}
    assert checks[CLOSURE].status == "pass"


def test_the_calibration_cell_gives_the_constants_of_co2_and_n2(lab, tmp_path):
    random = np.random.default_rng(2)
    write_experiment(tmp_path, 25012, 45, RUN, random)
    with pytest.raises(ConfigError, match="named cgas"):
        lab.process(tmp_path, "cgas")
    cell = replace(RUN, gas=dict.fromkeys(["CO2", "Ar", "N2"], 0.25), pressures=(0.8,))
    write_experiment(tmp_path, 25274, 900, replace(cell, sample_cycles=12), random, sequence="cgas")
    _, results, _ = lab.process(tmp_path)
    assert results.experiment.values.tolist() == [25012] and "cgas" in rejections(results)[0][1]
    assert lab.pulls(results, MARS).max() > 5
    _, results, _ = lab.process(tmp_path, "cgas", cell_error=0.01)
    assert results.constants.values == pytest.approx(RUN.constants, rel=0.03)
    assert lab.pulls(results, MARS).max() < 3 and not rejections(results)
