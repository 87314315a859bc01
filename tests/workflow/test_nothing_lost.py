"""Whatever a run does, the last good products stay whole."""

import shutil
from types import SimpleNamespace

import pytest
from support import (
    extract,
    files_in,
    ionmill,
    released_products,
    run_workflow,
    write_level2,
    write_species,
)

from ionmill import open_run
from ionmill.workflow import previous


def products(output, instrument):
    return files_in(output / instrument)


@pytest.fixture(scope="module")
def both(small_run, tmp_path_factory):
    """An ACSM run into the folder of a SAM run, in which the user has edited a file."""
    folder = tmp_path_factory.mktemp("both")
    output = shutil.copytree(small_run.output, folder / "results")
    (output / "sam" / "constants.yaml").write_text("edited by the user")
    sam = products(output, "sam")
    write_species(folder / "data" / "species.csv")
    run_workflow({"acsm": {"data": "data"}}, folder)
    return SimpleNamespace(folder=folder, output=output, sam=sam)


def test_another_instruments_products_are_left_alone_and_the_report_says_so(both):
    assert products(both.output, "sam") == both.sam
    report = (both.output / "report.html").read_text(encoding="utf-8")
    assert "This report covers ACSM." in report
    assert "also holds products of SAM from an earlier run" in report
    assert "covers SAM." in (both.output / "previous" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("section", "cause"),
    [
        ({"acsm": {"data": "empty"}}, "no file found"),
        ({"acsm": {"data": "data", "earliest": "2030-01-01"}}, "no usable ACSM file"),
        ({"sam": {"archive": "empty"}}, "holds no usable level"),
    ],
    ids=["unmounted", "earliest", "sam"],
)
def test_unusable_input_leaves_the_folder_as_it_was(both, tmp_path, section, cause):
    folder = shutil.copytree(both.folder, tmp_path / "copy")
    (folder / "empty").mkdir()
    done = run_workflow(section, folder, check=False)
    (name,) = section
    assert done.returncode == 1
    assert cause in done.stderr
    assert done.stderr.rstrip().endswith(f"products are whole, in {folder}/results/{name}")
    for each in ("sam", "acsm"):
        assert products(folder / "results", each) == products(both.output, each)
    assert (folder / "results/report.html").read_bytes() == (
        both.output / "report.html"
    ).read_bytes()


def test_two_failed_runs_keep_the_last_good_products_and_a_later_success_the_last(
    small_run, output, tmp_path
):
    good = products(small_run.output, "sam")
    # The figures cannot be written, after the tables have been.
    (obstacle := output / "sam" / "figures" / ".seasons.partial.pdf").mkdir()
    for co2 in (0.94, 0.93):
        write_level2(tmp_path / str(co2), co2)
        done = run_workflow({"sam": {"archive": f"./{co2}"}}, tmp_path, check=False)
        assert done.returncode == 1
        assert done.stderr.rstrip().endswith(f"are whole, in {output}/previous/sam")
        assert products(output / "previous", "sam") == good
    assert open_run(output / "previous" / "older" / "1").sam.level2.vmr.max() == 0.94
    obstacle.rmdir()
    run_workflow(tmp_path / "config.yaml", tmp_path)
    assert open_run(output).sam.level2.vmr.max() == 0.93
    assert products(output / "previous", "sam") == good
    assert not (output / "previous" / "older").exists()


def test_the_first_releases_folder_survives_an_empty_archive_and_then_an_upgrade(
    small_run, tmp_path
):
    output = tmp_path / "results"
    extract(released_products("1966644"), output)
    before = files_in(output)
    (tmp_path / "empty").mkdir()
    assert run_workflow({"sam": {"archive": "empty"}}, tmp_path, check=False).returncode == 1
    assert files_in(output).items() >= before.items()

    config = output / "config.yaml"
    config.write_text(f'sam: {{archive: "{small_run.archive}", constants: sam/constants.yaml}}')
    ionmill("run", config, "--out", output, "--", "--report-after-run", "--report")
    assert open_run(output).sam.level2.synthetic == "no"
    # What is no longer made is set aside, but for the product that is now input.
    assert not (output / "sam" / "calibration.nc").exists()
    assert (output / "sam" / "constants.yaml").exists()
    kept = files_in(output) | files_in(output / "previous")
    assert kept.items() >= before.items()
    assert "<title>ionmill report" in (output / "report.html").read_text(encoding="utf-8")
    theirs = (output / "snakemake-report.html").read_text(encoding="utf-8")
    assert "seasons.png" in theirs
    assert "against solar longitude" in theirs


@pytest.mark.parametrize("has_links", [True, False])
def test_spectra_are_moved_and_never_copied(tmp_path, monkeypatch, has_links):
    names = ["dfms/ratios.nc", "dfms/spectra/000"]
    (tmp_path / names[1]).mkdir(parents=True)
    (tmp_path / names[0]).write_text("ratios")
    (part := tmp_path / names[1] / "part-0000.nc").write_text("spectra")
    inode = part.stat().st_ino
    if not has_links:
        monkeypatch.setattr("os.link", lambda *_: (_ for _ in ()).throw(OSError()))
    place = previous.keep(tmp_path, "dfms", names)
    assert files_in(place) == {"dfms/ratios.nc": b"ratios"}
    previous.set_aside(tmp_path, place, names)
    assert (place / names[1] / part.name).stat().st_ino == inode
    assert not (tmp_path / "dfms").exists()
