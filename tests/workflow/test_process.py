"""`process`, `open_run` and what they return. test_demo.py holds them to the workflow."""

import subprocess
import sys

import pytest
from support import write_level2, write_species

import ionmill
from ionmill.acsm.settings import AcsmSettings
from ionmill.common.checks import Check, record_checks
from ionmill.errors import IonmillError


def test_importing_ionmill_loads_an_instrument_only_when_it_is_used():
    program = """
import sys, ionmill
assert not {"numpy", "ionmill.sam"} & set(sys.modules)
ionmill.sam.process
assert not {"ionmill.dfms", "ionmill.acsm", "snakemake", "matplotlib"} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_process_takes_keys_or_settings_and_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = write_species(tmp_path / "species.csv")
    settings = AcsmSettings(data=data, units="ng/m3")
    assert ionmill.acsm.process(data="species.csv").species.Org.values[0] == 5
    assert ionmill.acsm.process(settings).species.Org.values[0] == pytest.approx(5e-3)
    assert ionmill.acsm.process(settings, units="mg/m3").species.Org.values[0] == 5e3
    assert settings.units == "ng/m3"
    assert list(tmp_path.iterdir()) == [data]


@pytest.mark.parametrize(
    ("arguments", "keys", "cause"),
    [
        ((), {"archive": ".", "readng": "first"}, "did you mean 'reading'"),
        ((), {"archive": "nowhere"}, "nowhere does not exist"),
        ((), {}, "archive is required"),
        (("folder",), {}, r"as in archive=\.\.\."),
    ],
)
def test_a_wrong_call_is_named(arguments, keys, cause):
    with pytest.raises(IonmillError, match=cause):
        ionmill.sam.process(*arguments, **keys)


def test_results_show_their_failed_checks_and_mark_their_figures(tmp_path):
    acsm = ionmill.acsm.process(data=write_species(tmp_path / "species.csv"))
    record_checks(acsm.species, [Check("air <peaks>", "fail", "absent", touches=("Org",))])
    assert "FAILED air <peaks>: absent" in repr(acsm)
    assert "Mean organics: 5 µg m⁻³   [FAILED CHECK: air <peaks>]" in repr(acsm)
    assert "air &lt;peaks&gt;" in acsm._repr_html_()
    assert "<peaks>" not in acsm._repr_html_()
    marked, unmarked = acsm.plot.time_series(), acsm.plot.corrected_chloride()
    assert any("FAILED CHECK: air <peaks>" in text.get_text() for text in marked.texts)
    assert not any("FAILED" in text.get_text() for text in unmarked.texts)
    assert marked._repr_png_().startswith(b"\x89PNG")


def test_a_missing_product_names_those_that_there_are(tmp_path):
    sam = ionmill.sam.process(archive=write_level2(tmp_path / "archive"))
    assert "level2" in dir(sam)
    with pytest.raises(AttributeError, match=r"no product 'calibration'.*level2, mixing_ratios"):
        _ = sam.calibration


def test_open_run_names_what_a_folder_lacks(small_run, tmp_path):
    with pytest.raises(IonmillError, match="holds no products of DFMS or SAM or ACSM"):
        ionmill.open_run(tmp_path)
    with pytest.raises(IonmillError, match="name the folder above it"):
        ionmill.open_run(small_run.output / "sam")
    with pytest.raises(IonmillError, match="holds no products of ACSM"):
        _ = ionmill.open_run(small_run.output).acsm
