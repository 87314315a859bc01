"""The expected values are worked out from the equations. RF × CE is 20 pA per µg/m³."""

import numpy as np
import pandas as pd
import pytest

from ionmill.acsm.aggregate import aggregate
from ionmill.acsm.flag import AcsmFlag
from ionmill.acsm.model.collection import composition_efficiency
from ionmill.acsm.signal.fragmentation_tables import built_in_table
from ionmill.errors import ConfigError
from tests.acsm import exports

CHLORIDE = {35: -30, 36: 10, 37: -30 * 0.323, 38: 3.23}
REVISED, DEFAULT = 16.28613, 1.323 * (10 - 30)


def first(species, *names):
    return [float(species[name][0]) for name in names]


def column(entries):
    return [entries.get(mz, "") for mz in range(1, 61)]


def test_both_chlorides(write_itx, quadrupole, process):
    species = process(write_itx(quadrupole(CHLORIDE)), rie_chl_revised=0.5)
    assert first(species, "Chl", "Chl_default") == pytest.approx([REVISED / 10, DEFAULT / 26])
    # The 37Cl+ that the revision leaves out is not organic.
    assert abs(species["Org"]).max() < 1e-9
    # Default chloride is below -3 detection limits, but the flags come after the correction.
    assert not species["qc"].any()


def test_nitrate_ammonium_and_organics(write_itx, quadrupole, process):
    ions = {14: 6, 30: 100, 31: 0.412, 46: 50, 48: 0.2005, 63: 0.4, 15: 8, 16: 80, 17: 100, 57: 28}
    species = process(write_itx(quadrupole(ions)))
    nitrate = 150 + 6 + 0.412 + 0.2 + 0.226 + 0.2005 + 0.4
    expected = [nitrate / 22, 188 / 80, 28 / 28, 0]
    assert first(species, "NO3", "NH4", "Org", "SO4") == pytest.approx(expected, abs=1e-9)


def test_without_its_rie_revised_chloride_is_empty(write_itx, quadrupole, process):
    species = process(write_itx(quadrupole(CHLORIDE)))
    assert species["Chl"].isnull().all()
    assert first(species, "Chl_default") == pytest.approx([DEFAULT / 26])
    assert "Calibrate with NH4Cl" in species.attrs["warnings"]
    assert (species["qc"] == AcsmFlag.NEGATIVE_CHL).all()


def test_without_a_response_factor_it_stops(write_itx, quadrupole, process):
    with pytest.raises(ConfigError, match=r"acsm\.response_factor"):
        process(write_itx(quadrupole(CHLORIDE, Masscalib_nitrate=None)))


def test_transmission_and_airbeam(tmp_path, write_itx, quadrupole, process):
    curves = {"ion_transmission_correction": np.full(121, 0.5), "averageRITFit": np.full(121, 0.25)}
    path = write_itx(quadrupole({57: 28}, smCorr_w=[1, 2, 1, 1], **curves))
    (curve := tmp_path / "curve.csv").write_text("mz,transmission\n7,1\n107,0.6\n121,0.5\n")
    for given, expected in [
        ({}, [4, 8]),
        ({"transmission": "default"}, [2, 4]),
        ({"transmission": "none", "airbeam_correction": False}, [1, 1]),
        ({"transmission_curve": curve}, [1.25, 2.5]),
        ({"fragmentation": {"max_mz": 56}}, [0, 0]),
    ]:
        assert process(path, **given)["Org"].values[:2] == pytest.approx(expected)


def test_calibration_values_change_over_a_campaign(tmp_path, write_itx, quadrupole, process):
    write_itx(quadrupole(CHLORIDE, runs=2), "a.itx")
    write_itx(quadrupole(CHLORIDE, runs=3, first=2, Masscalib_nitrate=[2e-11]), "b.itx")
    periods = [
        {"start": "2018-02-20 01:45", "response_factor": 8e-11},
        {"start": "2018-02-20 01:15", "rie_chl_revised": 0.25},
    ]
    species = process(tmp_path, rie_chl_revised=0.5, rie_chl_revised_error=0.1, periods=periods)
    assert species["Chl"].values == pytest.approx(REVISED / 10 * np.array([1, 1, 2, 4, 1]))
    assert first(species, "Chl_systematic_error") == pytest.approx([REVISED / 50])


def test_a_gap_costs_only_the_species_that_use_it(write_itx, quadrupole, process):
    species = process(write_itx(quadrupole(CHLORIDE | {57: [0, np.nan, 0, 0]})), rie_chl_revised=1)
    assert species["Org"].isnull().values.tolist() == [False, True, False, False]
    assert species["Chl"].notnull().all()
    assert species["qc"].values.tolist() == [0, AcsmFlag.MISSING_VALUE, 0, 0]


def test_the_users_table_wins_and_may_name_a_time_series(write_itx, quadrupole, process):
    hcl = column({35: "0.2*frag_HCl[36]", 36: "Drift*36"})
    path = write_itx(quadrupole(CHLORIDE, FRAG_HCL=hcl, drift=[1, 2, 1, 1]))
    assert process(path, rie_chl_revised=0.5)["Chl"].values[:2] == pytest.approx([1.2, 2.4])
    built_in = process(path, rie_chl_revised=0.5, fragmentation={"table": "allan"})
    assert first(built_in, "Chl") == pytest.approx([REVISED / 10])


def test_a_whole_table_with_the_newer_column_names(write_itx, quadrupole, process):
    def renamed(text):
        for old, new in {
            "organic": "org",
            "nitrate": "NO3",
            "sulphate": "SO4",
            "chloride": "Chl",
        }.items():
            text = text.replace(old, new)
        return text

    table = {
        renamed(name): [renamed(entries.get(mz, "")) for mz in range(1, 151)]
        for name, entries in built_in_table("aiken").items()
    }
    ions = dict(enumerate(np.random.default_rng(1).uniform(1, 9, 121)))
    path = write_itx(quadrupole(ions, **table))
    own, aiken, allan = (
        process(path, rie_chl_revised=0.5, fragmentation={"table": name})
        for name in ("auto", "aiken", "allan")
    )
    assert own.equals(aiken)
    assert not own["Org"].equals(allan["Org"])
    assert not own.attrs["warnings"]


def test_edits_and_a_time_series_file(tmp_path, write_itx, quadrupole, process):
    (path := tmp_path / "f.csv").write_text(
        "time,share\n2018-02-20T00:00Z,0\n2018-02-20T01:00Z,1\n"
    )
    fragmentation = {"edits": {"frag_organic": {57: "share*57"}}, "time_series": path}
    species = process(write_itx(quadrupole({57: 28})), fragmentation=fragmentation)
    np.testing.assert_allclose(species["Org"], [0, 0.5, 1, np.nan], atol=1e-9)


def test_a_table_that_is_already_revised(write_itx, quadrupole, process):
    entries = {mz: f"frag_HCl[{mz}],0*frag_Cl[{mz}]" for mz in range(35, 39)}
    waves = quadrupole(CHLORIDE, frag_chloride=column(entries), RIE=[1.4, 4, 0.8, 1.1, 0.5])
    species = process(write_itx(waves), rie_chl_revised=0.5)
    assert first(species, "Chl", "Chl_default") == pytest.approx([REVISED / 10, DEFAULT / 26])
    assert "already leaves out m/z 35" in species.attrs["warnings"]


def test_the_revision_as_an_edit(write_itx, quadrupole, process):
    edits = {"frag_chloride": {mz: f"frag_HCl({mz}), 0*frag_Cl({mz})" for mz in (35, 37)}}
    path = write_itx(quadrupole(CHLORIDE, RIE=[1.4, 4, 0.8, 1.1, 1.0]))
    species = process(path, rie_chl_revised=0.5, fragmentation={"edits": edits})
    assert first(species, "Chl", "Chl_default") == pytest.approx([REVISED / 10, DEFAULT / 20])


@pytest.mark.parametrize("layout", ["difference", "pair", "per_run"])
def test_tof_spectra(write_itx, process, layout):
    difference = np.zeros((2, 120))
    difference[:, [34, 35]] = -30, 10
    stops = [3601929600, 3601930200]
    waves = {
        "difference": {"MSSD": np.vstack([difference, difference[0]]), "t_stop": [*stops, np.nan]},
        "pair": {"MSSO": difference + 5, "MSSC": np.full((2, 120), 5), "t_stop": stops},
        "per_run": {f"Mx_Diff_20180220_00{m}000": difference[m] for m in (0, 1)},
    }[layout]
    housekeeping = {"IE_ionspg": [100], "ABref": [2e5], "AB_total": [1.6e5], "Flow_ccs": [1.25]}
    species = process(write_itx(waves | housekeeping), rie_chl_revised=0.5)
    # ABref / (AB flow CE IE) is 1/50.
    assert first(species, "Chl", "Chl_default") == pytest.approx([REVISED / 25, DEFAULT / 65])
    assert species["time"].values[1] == np.datetime64("2018-02-20T00:10")
    assert species["NH4"].isnull().all()
    assert "set acsm.rie.NH4" in species.attrs["warnings"]


def test_tof_spectra_take_their_calibration_from_native_data(tmp_path, write_itx, process):
    exports.tof_native(tmp_path)
    write_itx({"t_stop": exports.IGOR_END[:1], "MSSD": 10.0 * (np.arange(1, 121) == 36)[None]})
    expected = REVISED * 2e5 / (1.6e5 * 1.25 * 0.5 * 160 * 0.5)
    assert first(process(tmp_path, rie_chl_revised=0.5), "Chl") == pytest.approx([expected])


@pytest.mark.parametrize(
    ("org", "no3", "so4", "nh4", "humidity", "expected"),
    [
        (0, 6.2, 0, 1.8, 0, 1),
        (2, 6.2, 0, 1.8, 0, 0.0833 + 0.9167 * 0.8),
        (30, 6.2, 0, 1.8, 0, 0.5),
        (0, 0, 9.6, 1.8, 0, 1 - 0.73 * 0.5),
        (0, 0.62, 0, 0.18, 0, 0.5),
        (30, 6.2, 0, 1.8, 90, 0.75),
        (30, 6.2, 0, 1.8, np.nan, 0.5),
    ],
)
def test_efficiency_by_composition(org, no3, so4, nh4, humidity, expected):
    species = {"Org": org, "NO3": no3, "SO4": so4, "NH4": nh4, "Chl": 0}
    arrays = {name: np.array([value], float) for name, value in species.items()}
    assert composition_efficiency(arrays, 0.5, np.array([humidity])) == pytest.approx([expected])


def test_corrected_chloride_changes_the_efficiency(write_itx, quadrupole, process):
    path = write_itx(quadrupole({35: -300, 36: 100, 37: -96.9, 38: 32.3, 17: 264.6, 57: 56}))
    species = process(path, rie_chl_revised=0.5, collection_efficiency="composition")
    chloride, ammonium = 162.8613 / 20, 264.6 / 160
    efficiency = 1 - 0.73 * ammonium / (18 * chloride / 35.45)
    expected = [chloride / efficiency, 1 / efficiency, 10 * DEFAULT / 26]
    assert first(species, "Chl", "Org", "Chl_default") == pytest.approx(expected)


def test_exports_are_rescaled_only_from_known_values(tmp_path, process):
    native = exports.tof_native(tmp_path)
    given = {"collection_efficiency": 1, "rie": {"SO4": 1.5}, "ionization_efficiency": 80}
    assert first(process(native, **given), "SO4", "Org") == pytest.approx([2.5 / 2, 6.5])
    arm = exports.arm(tmp_path)
    unchanged = process(arm, collection_efficiency=0.5, rie_chl_revised=0.41)
    assert unchanged["Chl"].equals(process(arm)["Chl"])
    for words in ("acsm.exported.collection_efficiency", "cannot be corrected", "is not used"):
        assert words in unchanged.attrs["warnings"]
    rescaled = process(arm, collection_efficiency=0.5, exported={"collection_efficiency": 1})
    np.testing.assert_allclose(rescaled["Chl"], 2 * unchanged["Chl"])


def test_flags_and_means(tmp_path, process):
    time = pd.date_range("2021-01-01 00:10", periods=12, freq="10min")
    table = pd.DataFrame({"acsm_utc_time": time, "Org": np.arange(12.0)})
    table = table.assign(NO3=-0.35, SO4=1.0, NH4=1.0, Chl=0.0, Airbeam=6e-8, VapT=600, InletP=1.3)
    table.loc[0, "Airbeam"], table.loc[1, "VapT"], table.loc[11, "InletP"] = 5.9e-8, 720, 1.0
    table.loc[2, "NO3"], table.loc[6, "SO4"] = -0.37, np.nan
    table.assign(pressureAlarm=table.index == 7).astype({"pressureAlarm": int}).to_csv(
        tmp_path / "a.csv"
    )
    excluded = [{"start": "2021-01-01 01:30", "end": "2021-01-01 01:35", "reason": "zero air"}]
    species = process(tmp_path, excluded=excluded)
    assert [AcsmFlag(qc).name for qc in species["qc"].values.tolist()] == [
        *("AIRBEAM", "VAPORIZER", "NEGATIVE_NO3", None, None, None),
        *("MISSING_VALUE", "INSTRUMENT_ALARM", "EXCLUDED", None, None, "INLET_PRESSURE"),
    ]
    assert process(tmp_path, limits={"vaporizer_c": [700, 740]})["qc"][1] == 0
    hourly, daily = aggregate(species, "hour"), aggregate(species, "day")
    assert hourly["time"].dt.hour.values.tolist() == [1, 2]
    # The negative nitrate of run 2, and the missing sulfate of run 6, cost only those species.
    assert hourly["Org"].values == pytest.approx([(2 + 3 + 4 + 5) / 4, (6 + 9 + 10) / 3])
    assert (hourly["NO3_n"].values.tolist(), hourly["SO4_n"].values.tolist()) == ([3, 3], [4, 2])
    assert first(daily, "Org", "NO3", "n", "n_all") == pytest.approx([39 / 7, -0.35, 7, 12])
    assert species["NO3_flag"].values.tolist() == [659, 659, 459, 0, 0, 0, 0, 659, 456, 0, 0, 659]
    assert daily["start"].values[0] == np.datetime64("2021-01-01")
