import json

import netCDF4
import numpy as np
import pandas as pd
import pytest

from ionmill.acsm.flag import AcsmFlag
from ionmill.acsm.read.campaign import read
from ionmill.acsm.settings import AcsmSettings
from ionmill.common.provenance import rejections
from ionmill.errors import NoUsableInputError
from tests.acsm import exports
from tests.formats.igor_files import binary_wave, experiment

SPECIES = ["Org", "NO3", "SO4", "NH4", "Chl"]
IONS = {30: [10, 20, 30, 40], 35: -3, 36: 2, 44: 5}


def runs_of(path, **given):
    return read(AcsmSettings(data=path, **given))


def times(runs):
    return pd.DatetimeIndex(runs["time"].values).round("s").strftime("%Y-%m-%dT%H:%M:%S").tolist()


def test_bad_files_are_listed_and_the_rest_is_read(tmp_path):
    exports.acsm_local(tmp_path)
    whole = exports.arm(tmp_path).rename(tmp_path / "cut.cdf")
    whole.write_bytes(whole.read_bytes()[:5000])
    (tmp_path / "empty.txt").touch()
    (tmp_path / "notes.txt").write_text("Filament changed.\n")
    (tmp_path / "short.csv").write_text("acsm_utc_time,Org,NO3\n2020-01-01 00:00,1,2\n")
    (tmp_path / "ScanData").mkdir()
    (tmp_path / "ScanData" / "1.itx").write_text("IGOR\nWAVES scan\nBEGIN\n1\nEND\n")
    netCDF4.Dataset(tmp_path / "raw.h5", "w").close()
    runs = runs_of(tmp_path)
    causes = {
        "ScanData/1.itx": "load it in ACSM Local",
        "cut.cdf": "cut short",
        "empty.txt": "empty",
        "notes.txt": "not an ACSM export",
        "raw.h5": "save the waves MSSD and t_stop",
        "short.csv": "no column SO4, NH4, Chl",
    }
    rejected = dict(rejections(runs))
    assert rejected.keys() == causes.keys()
    assert all(cause in rejected[name] for name, cause in causes.items()), rejected
    assert runs.sizes["time"] == 3


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.replace("\n", "\r").encode("utf-16"),
        lambda text: ("Station Zürich\n\n" + text.upper() + "\n,,,\n").encode("cp1252"),
        lambda text: ("Export time 2022\nStation; Zürich, time UTC\n" + text).encode(),
        lambda text: text.replace("Org,NO3,SO4", "Org (µg/m³),NO3 [ug m-3],SO4_ug/m3").encode(),
        lambda text: text.replace("Airbeam,VapT", "Air beam,Vap T").encode(),
        lambda text: text.replace(",", ";").replace(".", ",").encode("utf-8-sig"),
        lambda text: text.replace(",", " \t ").replace("07/14/2022", "14 Jul 2022").encode(),
    ],
)
def test_messy_exports(tmp_path, resave):
    clean = exports.acsm_local(tmp_path)
    (path := tmp_path / "données de l'été.txt").write_bytes(resave(clean.read_text()))
    assert path.read_bytes() != clean.read_bytes()
    assert runs_of(path).equals(runs_of(clean))


def test_tof_runs_across_new_year(tmp_path):
    header = "Year,Start_DOY,Stop_DOY,Chl,NH4,NO3,Org,SO4,\r"
    for year in (2023, 2024):
        rows = ["2023,365.98,365.99", f"{year},365.995,1.0", "2024,1.005,1.01"]
        (path := tmp_path / "native.txt").write_text(
            header + "".join(f"{r},1,1,1,1,1\r" for r in rows)
        )
        assert times(runs_of(path))[1:] == ["2024-01-01T00:00:00", "2024-01-01T00:14:24"]


def test_repeats_are_dropped_and_conflicts_reported(tmp_path, write_itx, quadrupole, process):
    write_itx(quadrupole({36: [3, 4, 9, 6]}, first=2), "b.itx")
    write_itx(quadrupole({36: [1, 2, 3, 4, 5]}, runs=5), "a.itx")
    runs = runs_of(tmp_path)
    assert runs["difference"].sel(mz=36).values * 1e12 == pytest.approx([1, 2, 3, 4, 5, 6])
    assert json.loads(runs.attrs["conflicts"]) == [
        ["2018-02-20T02:00:00Z", "a.itx", "b.itx", "spectrum"]
    ]
    assert "2 exact repeat(s)" in runs.attrs["corrections_applied"]
    assert process(tmp_path)["qc"].values.tolist() == [0, 0, 0, 0, AcsmFlag.CONFLICT, 0]


def test_every_container_gives_the_same_runs(tmp_path, write_itx, quadrupole):
    waves = quadrupole(IONS, frag_K=[""] * 38 + ["39"], Airbeam=[1e-7] * 4)
    expected = runs_of(write_itx(waves))
    assert json.loads(expected.attrs["fragmentation_tables"]) == [{"frag_K": {"39": "39"}}]
    for name, values in waves.items():
        (tmp_path / "ibw").mkdir(exist_ok=True)
        (tmp_path / "ibw" / f"{name}.ibw").write_bytes(binary_wave(name.upper(), values))
        write_itx({name: values}, f"itx/{name}.itx")
        if name != "frag_K":
            (tmp_path / "txt").mkdir(exist_ok=True)
            np.savetxt(tmp_path / "txt" / f"{name}.txt", values, delimiter="\t")
    homes = {"RIE": "", "CE": "", "frag_K": "frag", "Airbeam": "diagnostics"}
    folders = {"ACMCC_Export": {"CE": [0.9], "Airbeam": [5e-8]}}
    for name, values in waves.items():
        folders.setdefault(homes.get(name, "ACSM_Incoming"), {})[name] = values
    (tmp_path / "station.pxp").write_bytes(experiment(folders))
    for source in ("ibw", "itx", "txt", "station.pxp"):
        runs = runs_of(tmp_path / source)
        assert runs.equals(expected), source
        assert rejections(runs) == []
        assert source == "txt" or "39" in runs.attrs["fragmentation_tables"]


@pytest.mark.parametrize(
    "names", [("open_{}", "closed_{}"), ("mssOpen_mzcorr[][{}]", "mssClosed_mzcorr[][{}]")]
)
def test_spectra_as_a_table(tmp_path, write_itx, quadrupole, process, names):
    waves = quadrupole(IONS)
    columns = {"acsm_utc_time": waves["acsm_utc_time"], "RF": 4e-11, "RIE_NH4": 4, "RIE_SO4": 0.8}
    for name, wave in zip(names, ("mssOpen_mzcorr", "mssClosed_mzcorr"), strict=True):
        columns |= {name.format(mz): waves[wave][:, mz] for mz in range(10, 121)}
    pd.DataFrame(columns).to_csv(tmp_path / "spectra.csv", index=False)
    ours, expected = (
        process(p, rie_chl_revised=0.5) for p in (tmp_path / "spectra.csv", write_itx(waves))
    )
    assert times(ours) == times(expected)
    np.testing.assert_allclose(ours[SPECIES].to_array(), expected[SPECIES].to_array(), atol=1e-9)


def test_a_table_saved_apart_serves_its_folder(tmp_path, write_itx, quadrupole):
    write_itx(quadrupole(IONS))
    write_itx({"frag_K": [""] * 38 + ["39"]}, "table.itx")
    runs = runs_of(tmp_path)
    assert "frag_K" in runs.attrs["fragmentation_tables"]
    assert "table.itx" in runs.attrs["inputs"]
    assert rejections(runs) == []


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda w: {k: w[k][:, 1:] for k in w if "mss" in k}, "air peak is at m/z 27"),
        (lambda w: {"mssClosed_mzcorr": None}, "no closed spectra .mssClosed_mzcorr"),
        (lambda w: {"acsm_utc_time": w["acsm_utc_time"][:3]}, "4 rows for 3 times"),
        (lambda w: {"acsm_utc_time": 1.6e9 + np.arange(4)}, "not in Igor's seconds"),
        (lambda w: {"smCorr_w": [1, 1]}, "smCorr_w has 2 values for 4 times"),
        (lambda w: {"RIE": [1.4]}, "RIE needs"),
    ],
)
def test_waves_that_break_an_assumption(write_itx, quadrupole, change, reason):
    with pytest.raises(NoUsableInputError, match=reason):
        runs_of(write_itx(quadrupole(IONS, **change(quadrupole(IONS)))))


def test_housekeeping_that_does_not_fit_is_left_out(write_itx, quadrupole):
    runs = runs_of(write_itx(quadrupole(IONS, VapT=[600, 600])))
    assert "vaporizer_temperature" not in runs
    assert "VapT has 2 values for 4 times" in runs.attrs["warnings"]


def test_igor_text_saved_by_a_spreadsheet(write_itx, quadrupole):
    expected = runs_of(path := write_itx(quadrupole(IONS)))
    path.write_text("Campaign 2018;;\n\n" + path.read_text().replace("\t", ";").replace(".", ","))
    assert runs_of(path).equals(expected)


def test_time_stamps(write_itx, quadrupole):
    path = write_itx(quadrupole(IONS))
    assert times(runs_of(path))[0] == "2018-02-20T00:00:00"
    assert times(runs_of(path, time_stamp="start"))[0] == "2018-02-20T00:30:00"
    path.write_text(path.read_text().replace("WAVES/D\tacsm_utc", "WAVES\tacsm_utc"))
    assert "single precision" in runs_of(path).attrs["warnings"]
