import csv
import re

import numpy as np
import pandas as pd
import pytest
from support import assert_cf_compliant, run_workflow, sample

import ionmill
from ionmill.common.provenance import rejections
from ionmill.errors import InputError
from ionmill.flags import flag_masks
from ionmill.products import open_product
from ionmill.sam.flag import read_level2
from ionmill.sam.model.season import mars_year, solar_longitude
from ionmill.sam.read.level2 import read_level2_file

CLEAN = """"SPECIES","VOLUME MIXING RATIO","UNCERTAINTY"
"CO2 region 1",0.95,0.03
"40_Ar region 1",0.021,0.0005
"N_2 region 1",0.026,0.0007
"O_2 region 1",1.80E-03,1.00E-04
"CO region 1",6.00E-04,1.00E-04
"""


def write(folder, text=CLEAN, experiment=25100, sol=100, version="1", encoding="utf-8"):
    path = folder / f"sm{experiment}f{sol:04}rdr2__adir_qms_atmcomp_{version}.csv"
    path.write_bytes(text.encode(encoding))
    return path


def flagged(level2, flag):
    hit = (level2.qc.values & flag_masks(level2.qc)[flag]) != 0
    return {(int(level2.experiment[e]), str(level2.gas.values[g])) for e, g in np.argwhere(hit)}


def test_a_run_on_the_real_files_gives_their_own_values(tmp_path):
    folder = sample("real/sam/level2")
    run_workflow({"sam": {"archive": str(folder)}}, tmp_path)
    species = {"CO2": "CO2", "40_Ar": "Ar", "N_2": "N2", "O_2": "O2", "CO": "CO"}
    expected = set()
    for path in folder.glob("*/*.csv"):
        experiment, sol = map(int, re.match(r"sm(\d+)f(\d+)", path.name).groups())
        for name, value, error in list(csv.reader(path.read_text().splitlines()))[1:]:
            gas, _, region = name.split()
            expected.add((experiment, sol, int(region), species[gas], float(value), float(error)))
    out = tmp_path / "results" / "sam"
    table = pd.read_csv(out / "mixing_ratios.csv")
    assert ",".join(table.columns[:9]) == "experiment,sol,ls,source,region,scan_mode,gas,vmr,error"
    rows = table[["experiment", "sol", "region", "gas", "vmr", "error"]]
    assert set(rows.itertuples(index=False, name=None)) == expected
    assert (len(table), table.experiment.nunique()) == (120, 20)
    assert set(table.source) == {"archive"} and table.scan_mode.isna().all()
    assert "origin" not in table and pd.read_csv(out / "rejected.csv").empty
    assert open_product(out / "level2.nc").vmr.values.ravel().tolist() == table.vmr.tolist()
    assert_cf_compliant(*out.glob("*.nc"))
    assert {path.stem for path in out.glob("figures/*")} == {"seasons", "mission"}
    assert pd.read_csv(out / "checks.csv").empty
    (drift,) = [line for line in ionmill.open_run(out.parent).sam.warnings if "drifts" in line]
    assert re.match("level 2 CO drifts from .* year 32 to .* year 3[67]", drift)


@pytest.mark.filterwarnings("error:constrained_layout")
def test_a_drift_over_the_years_is_named_and_a_file_name_drops_no_value(tmp_path):
    for step, sol in enumerate(range(400, 2500, 300)):
        path = write(tmp_path, CLEAN.replace("6.00E-04", f"{4 + 2 * step}E-04"), 25100 + step, sol)
    path.rename(path.with_name(path.name.replace("adir", "spyr")))
    results = ionmill.sam.process(archive=tmp_path)
    assert "CO drifts from 0.0006 in Mars year 32 to 0.0015 in Mars year 34" in repr(results)
    assert "35 of 35 level 2 values pass" in repr(results) and repr(results).count("drifts") == 1
    co2, *_, n2_to_argon, _, key = results.plot.seasons().axes
    assert np.ptp(co2.get_ylim()) < 2 and n2_to_argon.get_ylabel() == "N₂/Ar"
    drawn = np.concatenate([one.lines[0].get_ydata() for one in n2_to_argon.containers[1:]])
    assert drawn.tolist() == pytest.approx([0.026 / 0.021] * 7)
    assert [text.get_text()[-2:] for text in key.get_legend().texts[:3]] == ["32", "33", "34"]


def test_the_odd_real_entries_are_flagged_by_rule():
    level2 = read_level2(sample("real/sam/level2"))
    assert {e for e, _ in flagged(level2, "not_direct_atmosphere")} == {25395}
    assert {e for e, _ in flagged(level2, "sol_out_of_order")} == {25682}
    assert flagged(level2, "implausible_value") == {(25562, "O2")}
    large = {(25646, gas) for gas in ("Ar", "N2", "O2", "CO")} | {(25172, "CO")}
    assert flagged(level2, "large_error") == large
    assert flagged(level2, "ar_n2_swapped") == {(25395, "Ar"), (25395, "N2")}
    assert flagged(level2, "co_repeats_o2") == {(25733, "CO")}
    assert not flagged(level2, "sum_not_one") | flagged(level2, "incomplete")
    ratio = (level2.vmr.sel(gas="N2") / level2.vmr.sel(gas="Ar")).values
    is_revised = level2.revised_n2_constant.values == 1
    assert ratio[~is_revised].max() < ratio[is_revised].min()


def test_solar_longitude():
    # Mars year 32 began on 2013-07-31, 359 days after the landing.
    assert mars_year([0, 348, 351, 1020]).tolist() == [31, 31, 32, 33]
    # One sol is half a degree; the paper gives 175° and 193° for sols 45 and 77.
    assert solar_longitude([45, 77, 538]) == pytest.approx([175.5, 194.3, 87.9], abs=0.3)
    assert solar_longitude(45 + 10 * 668.5907) == pytest.approx(solar_longitude(45), abs=0.1)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN.replace("\n", "\r"), "utf-16"),
        (CLEAN.replace(",", ";").replace(".", ","), "utf-8-sig"),
        ("Gale crater, ± 1 sigma\n\n" + CLEAN.lower().replace(",", " \t "), "cp1252"),
        (CLEAN.replace('"', "").replace("\n", "\n,,\n"), "utf-8"),
    ],
)
def test_a_file_saved_again_gives_the_same_values(tmp_path, text, encoding):
    regions, _ = read_level2_file(write(tmp_path, text, encoding=encoding))
    assert regions[1].tolist() == [
        [0.95, 0.021, 0.026, 1.8e-3, 6e-4],
        [0.03, 5e-4, 7e-4, 1e-4, 1e-4],
    ]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (CLEAN.replace("0.95", "95"), "line 2: a mixing ratio"),
        (CLEAN[:-5], "line 6: a mixing ratio"),
        (CLEAN.replace("O_2", "Xe"), "line 5: 'Xe region 1' is not one"),
        (CLEAN.replace("O_2", "N_2"), "given twice"),
        ("<html>503</html>", "web page"),
        (CLEAN.splitlines()[0], "no rows"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, text, reason):
    with pytest.raises(InputError, match=reason):
        read_level2_file(write(tmp_path, text))


def test_the_latest_usable_version_is_taken(tmp_path):
    for version, value in (("9", "0.951"), ("0", "0.952"), ("a", "0.953"), ("b", "what")):
        write(tmp_path, CLEAN.replace("0.95", value), version=version)
    level2 = read_level2(tmp_path)
    assert level2.vmr.sel(gas="CO2").values.tolist() == [0.953]
    assert [file[-5] for file, _ in rejections(level2)] == ["b"]
    assert "is used instead" in level2.attrs["warnings"]


def test_sums_gaps_and_swapped_sols_are_flagged(tmp_path):
    write(tmp_path, CLEAN.replace("0.95", "0.90"), 25100, 100)
    write(tmp_path, CLEAN.rsplit('"CO r', 1)[0], 25101, 300)
    write(tmp_path, CLEAN, 25102, 200)
    level2 = read_level2(tmp_path)
    assert {e for e, _ in flagged(level2, "sum_not_one")} == {25100}
    assert {e for e, _ in flagged(level2, "incomplete")} == {25101}
    assert {e for e, _ in flagged(level2, "sol_out_of_order")} == {25101, 25102}


def test_a_swap_is_one_experiment_against_the_others(tmp_path):
    swapped = CLEAN.replace("0.021", "x").replace("0.026", "0.021").replace("x", "0.026")
    write(tmp_path, CLEAN, 25100, 100)
    write(tmp_path, swapped, 25101, 200)
    assert flagged(read_level2(tmp_path), "ar_n2_swapped") == {(25101, "Ar"), (25101, "N2")}
    write(tmp_path, swapped, 25102, 300)
    assert not flagged(read_level2(tmp_path), "ar_n2_swapped")
