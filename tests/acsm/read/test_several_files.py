"""Folders whose files overlap, lack waves, or are of different kinds."""

import numpy as np
import pytest

from ionmill.acsm.aggregate import aggregate
from ionmill.acsm.check.diagnose import diagnose
from ionmill.acsm.flag import AcsmFlag
from ionmill.acsm.present.figures import corrected_chloride
from ionmill.acsm.present.tables import species_table, statistics_table
from ionmill.acsm.read.campaign import read
from ionmill.acsm.settings import AcsmSettings
from ionmill.common.provenance import rejections
from ionmill.errors import NoUsableInputError

IONS = {35: -3, 36: 2, 44: 5}
# 1.6286 H / (CE RF RIE), with CE RF = 20 pA and an RIE of 0.5.
REVISED = 1.6286 * 2 / 20 / 0.5


def test_exports_fill_the_times_without_spectra(tmp_path, write_itx, quadrupole, process):
    write_itx(quadrupole(IONS))
    exported = {name: [7, 7, 8, 9] for name in ("Org", "NO3", "SO4", "NH4", "Chl")}
    time = quadrupole(IONS, first=2)["acsm_utc_time"] + 5
    write_itx({"acsm_utc_time": time, "VapT": [610] * 4, **exported}, "a_species.itx")
    settings = AcsmSettings(data=tmp_path)
    assert rejections(read(settings)) == []
    species = process(tmp_path, rie_chl_revised=0.5)
    table = species_table(species)
    assert table["Chl"].tolist() == pytest.approx([REVISED] * 4 + [8, 9], rel=1e-4)
    assert table["chloride"].tolist() == ["revised"] * 4 + ["exported"] * 2
    assert species["vaporizer_temperature"].values[2:].tolist() == [610] * 4
    assert "cannot be corrected in 2 run(s)" in species.attrs["warnings"]
    assert aggregate(species, "day")["n_exported"].values.tolist() == [0, 2]
    assert float(diagnose(species, settings)["runs"]) == 4
    assert len(corrected_chloride(species).axes[0].lines[1].get_xdata()) == 4
    statistics = statistics_table(species, settings).set_index("species")
    assert statistics.loc["Chl", "mean"] == pytest.approx(REVISED, rel=1e-4)


def test_a_broken_file_lends_no_waves(tmp_path, write_itx, quadrupole, process):
    write_itx(quadrupole(IONS))
    write_itx(quadrupole({36: 9}, acsm_utc_time=None, smCorr_w=[2] * 4), "broken.itx")
    assert process(tmp_path, rie_chl_revised=0.5)["Chl"].values == pytest.approx(REVISED, rel=1e-4)
    assert [file for file, _ in rejections(read(AcsmSettings(data=tmp_path)))] == ["broken.itx"]


def test_a_wave_for_each_run_serves_one_file(tmp_path, write_itx, quadrupole, process):
    write_itx(quadrupole(IONS))
    write_itx({"smCorr_w": [2] * 4}, "airbeam.itx")
    write_itx(quadrupole(IONS, first=4, smCorr_w=[1] * 4), "later.itx")
    chloride = process(tmp_path, rie_chl_revised=0.5)["Chl"].values
    assert chloride / REVISED == pytest.approx([2] * 4 + [1] * 4, rel=1e-4)
    write_itx(quadrupole(IONS, first=4), "later.itx")
    with pytest.raises(NoUsableInputError, match="smCorr_w could belong to the runs of several"):
        process(tmp_path)


@pytest.mark.parametrize("blank", [0, np.nan])
def test_an_unfilled_row_is_missing_until_a_repeat_fills_it(
    tmp_path, write_itx, quadrupole, process, blank
):
    early = quadrupole(IONS)
    early["mssOpen_mzcorr"][-1] = early["mssClosed_mzcorr"][-1] = blank
    write_itx(early, "a.itx")
    assert process(tmp_path)["qc"].values.tolist() == [0, 0, 0, AcsmFlag.MISSING_VALUE]
    write_itx(quadrupole(IONS, first=3), "b.itx")
    species = process(tmp_path, rie_chl_revised=0.5)
    assert species["Chl"].values == pytest.approx([REVISED] * 7, rel=1e-4)
    assert not species["qc"].any()


def test_a_step_to_a_customary_value_is_announced(tmp_path, write_itx, quadrupole, process):
    write_itx(quadrupole(IONS, RIE=None), "a.itx")
    assert "Only some runs" not in process(tmp_path).attrs["warnings"]
    write_itx(quadrupole(IONS, first=4), "b.itx")
    assert "their own rie.SO4, and the others get 1.2" in process(tmp_path).attrs["warnings"]


@pytest.mark.parametrize(
    ("negative", "verdict"), [(24, "affected"), (12, "cannot_tell"), (3, "not_affected")]
)
def test_the_verdict_on_a_single_day(write_itx, quadrupole, process, negative, verdict):
    path = write_itx(quadrupole({35: [3] * (48 - negative) + [-3] * negative, 36: 2}, runs=48))
    assert diagnose(process(path), AcsmSettings(data=path)).attrs["verdict"] == verdict
