import json
import shutil
import struct

import netCDF4
import numpy as np
import pandas as pd
import pytest
from support import sample

from ionmill.acsm.flag import AcsmFlag
from ionmill.acsm.read.campaign import read
from ionmill.acsm.settings import AcsmSettings
from ionmill.common.provenance import rejections
from ionmill.errors import NoUsableInputError

SPECIES = ["Org", "NO3", "SO4", "NH4", "Chl"]
ARM = "real/acsm/arm/sgpaosacsmC1.b1.20120601.002649.cdf"
LOCAL = "real/acsm/acsm_local/acsm_shortened.csv"
IONS = {30: [10, 20, 30, 40], 35: -3, 36: 2, 44: 5}


def runs_of(path, **given):
    return read(AcsmSettings(data=path, **given))


def times(runs):
    return pd.DatetimeIndex(runs["time"].values).round("s").strftime("%Y-%m-%dT%H:%M:%S").tolist()


def test_arm_keeps_negative_values(process):
    species = process(sample(ARM))
    names = ["total_organics", "nitrate", "sulfate", "ammonium", "chloride"]
    with netCDF4.Dataset(sample(ARM)) as file:
        file.set_auto_mask(False)
        for ours, theirs in zip(SPECIES, names, strict=True):
            np.testing.assert_array_equal(species[ours].astype("f4"), file[theirs][:])
    assert (int(species["Chl"].count()), int((species["Chl"] < 0).sum())) == (45, 24)
    assert times(species)[0] == "2012-06-01T00:26:49"


def test_tof_native_and_its_flow_fault(process):
    folder = sample("real/acsm/tof_native")
    species = process(folder)
    files = sorted(folder.iterdir())
    expected = pd.concat(pd.read_csv(f, lineterminator="\r", index_col=False) for f in files)
    np.testing.assert_array_equal(species[SPECIES].to_dataframe(), expected[SPECIES])
    # Day 105.993980 of 2023.
    assert times(species)[0] == "2023-04-15T23:51:20"
    assert species["qc"].values.tolist() == [0] * 31 + [AcsmFlag.FLOW] * 137
    assert species["vaporizer_temperature"][31:].isnull().all()


def test_acsm_local_dates_are_told_from_its_two_clocks(process, tmp_path):
    species, expected = process(sample(LOCAL)), pd.read_csv(sample(LOCAL))
    np.testing.assert_array_equal(species[SPECIES].to_dataframe(), expected[SPECIES])
    assert times(species)[0] == "2022-02-10T00:00:00"
    expected.drop(columns="acsm_local_time").to_csv(path := tmp_path / "one.csv", index=False)
    with pytest.raises(NoUsableInputError, match=r"set acsm\.date_order"):
        runs_of(path)
    assert times(runs_of(path, date_order="day_first"))[0] == "2022-10-02T00:00:00"


def test_actris():
    runs = runs_of(sample("real/acsm/actris"))
    assert times(runs) == ["2021-05-01T00:21:20", "2021-09-02T10:50:02", "2022-02-09T17:57:46"]
    assert runs["Org"].values.tolist() == [3.6401, 5.72185, 3.85486]
    assert runs["Chl"].values.tolist() == [-0.0193227, 0.151319, 0.206067]
    assert runs["response_factor"].values.tolist() == [3.31e-11, 3.81e-11, 2.9e-11]
    assert runs["relative_humidity"].isnull().all()


def test_tofware_needs_its_zone_and_takes_its_housekeeping():
    folder = sample("real/acsm/tofware")
    with pytest.raises(NoUsableInputError, match=r"set acsm\.timezone"):
        runs_of(folder)
    runs = runs_of(folder, timezone="Europe/Zurich")
    # It starts at 00:03:17 summer time, and lasts four minutes.
    assert times(runs)[0] == "2024-05-05T22:07:17"
    assert runs["SO4"].values[:2].tolist() == [0.0105572, 0.017298341]
    assert runs["airbeam_ions"].values.tolist() == [131096, 131664, 132268, 132461, 132388, 132316]
    assert rejections(runs) == []


def test_the_real_igor_files_hold_no_campaign():
    for path in sample("real/igor").iterdir():
        with pytest.raises(NoUsableInputError, match="is an Igor file, but holds no ACSM campaign"):
            runs_of(path)


def test_bad_files_are_listed_and_the_rest_is_read(tmp_path):
    shutil.copy(sample(LOCAL), tmp_path)
    (tmp_path / "cut.cdf").write_bytes(sample(ARM).read_bytes()[:50_000])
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
    assert runs.sizes["time"] == 16


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.replace("\n", "\r").encode("utf-16"),
        lambda text: ("Station Zürich\n\n" + text.upper() + "\n,,,\n").encode("cp1252"),
        lambda text: ("Export time 2022\nStation; Zürich, time UTC\n" + text).encode(),
        lambda text: text.replace("Org,SO4,NO3", "Org (µg/m³),SO4 [ug m-3],NO3_ug/m3").encode(),
        lambda text: text.replace("InletP,VapT", "Inlet P,Vap T").encode(),
        lambda text: text.replace(",", ";").replace(".", ",").encode("utf-8-sig"),
        lambda text: text.replace(",", " \t ").replace("2/10/2022", "10 Feb 2022").encode(),
    ],
)
def test_messy_exports(tmp_path, resave):
    (path := tmp_path / "données de l'été.txt").write_bytes(resave(sample(LOCAL).read_text()))
    assert runs_of(path).equals(runs_of(sample(LOCAL)))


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


def binary_wave(name, values):
    """Version 5, little-endian, by WaveMetrics' TN003."""
    values, indices = np.asarray(values), b""
    if values.dtype.kind == "U":
        data = "".join(values).encode()
        indices = np.cumsum([len(text) for text in values]).astype("<i4").tobytes()
    else:
        data = values.astype("<f8").tobytes("F")
    header = bytearray(384)
    struct.pack_into("<hhi", header, 0, 5, 0, 320 + len(data))
    struct.pack_into("<i", header, 52, len(indices))
    struct.pack_into("<ih", header, 76, values.size, 0 if indices else 4)
    struct.pack_into("32s", header, 92, name.encode())
    struct.pack_into("<4i4d", header, 132, *(*values.shape, 0, 0, 0)[:4], 1, 1, 1, 1)
    struct.pack_into("<H", header, 2, -sum(struct.unpack("<192H", header)) % 2**16)
    return bytes(header) + data + indices


def experiment(folders):
    def record(kind, content):
        return struct.pack("<HhI", kind, 0, len(content)) + content

    content = record(2, b"history")
    for folder, waves in folders.items():
        inner = b"".join(record(3, binary_wave(*wave)) for wave in waves.items())
        start = record(9, folder.encode().ljust(32, b"\0"))
        content += start + inner + record(10, b"") if folder else inner
    return content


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
