import os
import re
import shutil
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from PIL import Image
from support import CHECKOUT, ionmill

from ionmill.cli.main import main
from ionmill.cli.reference import with_reference
from ionmill.config import INSTRUMENTS, load_config
from ionmill.products import write_product
from tests.acsm import exports


@pytest.fixture
def say(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def say(*arguments, status=0):
        try:
            returned = main(list(map(str, arguments)))
        except SystemExit as stop:
            returned = stop.code
        said = "".join(capsys.readouterr())
        assert returned == status, said
        return said

    return say


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("démo 1")
    assert main(["simulate", "--out", str(folder)]) == 0
    return folder


@pytest.fixture
def product(tmp_path):
    times = np.array(["2015-08-13T02:03:00", "2015-08-14", "2015-08-15"], dtype="M8[us]")
    rate = {"long_name": r"rate in $\bad$", "units": "s-1"}
    flags = {"long_name": "flags", "flag_masks": np.int32([1, 2]), "flag_meanings": "dust dark"}
    dataset = xr.Dataset(
        {
            "rate": (("time", "row"), [[1.5, 2], [np.nan, 7.25], [3, 4]], rate),
            "qc": ("time", np.int32([0, 3, 1]), flags),
        },
        {"time": times, "row": ["A", "B"]},
        {"synthetic": "yes", "warnings": "\x1b[2J δ³⁷Cl"},
    )
    write_product(dataset, tmp_path / "p.nc", "Rates")
    return tmp_path / "p.nc"


def test_the_version_and_the_help(say):
    assert say("--version") == f"ionmill {metadata.version('ionmill')}\n"
    overview = say(status=2)
    for command in ("run", "init", "inspect", "traces", "fetch", "simulate"):
        assert f"\n    {command} " in overview
        assert say(command, "--help").startswith(f"usage: ionmill {command} ")


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("run -n", 2, "options and targets follow `--`: -- -n"),
        ("run --cores 0", 2, "'0' is not a whole number of 1 or more"),
        ("run absent.yaml", 1, "absent.yaml: cannot be read"),
        ("run typo.yaml", 1, "did you mean 'archive'?"),
        ("init absent", 1, "absent: is not a folder"),
        ("init", 1, "found no DFMS, SAM or ACSM data"),
        ("init --out typo.yaml", 1, "typo.yaml exists"),
        ("inspect .", 1, "is a folder"),
        ("inspect absent", 1, "absent: cannot be read"),
        ("inspect typo.yaml", 1, "is not a DFMS, SAM or ACSM file"),
        ("inspect typo.yaml --plot typo.yaml", 1, "must end in .png"),
        ("simulate rtof", 1, "'rtof' is not one of"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(say, tmp_path, arguments, status, message):
    (tmp_path / "typo.yaml").write_text("sam:\n  archiv: .\n")
    assert message in say(*arguments.split(), status=status)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["sam:\n  archiv: .\n"]


def test_simulate_writes_a_configuration_and_overwrites_nothing(say, simulated):
    config = load_config(simulated / "config.yaml")
    assert config.instruments == list(INSTRUMENTS)
    assert config.simulate is None
    assert "config.yaml exists" in say("simulate", "sam", "--out", simulated, status=1)


def test_the_seed_decides_what_is_simulated(say, simulated, tmp_path):
    def tables(folder):
        return [path.read_bytes() for path in sorted(folder.glob("simulated/sam/**/*.tab"))]

    say("simulate", "SAM", "--out", "same")
    say("simulate", "sam", "--out", "other", "--seed", 7)
    assert tables(tmp_path / "same") == tables(simulated) != tables(tmp_path / "other")
    assert load_config("other/config.yaml").instruments == ["sam"]


def test_init_finds_all_three_and_its_comments_are_the_defaults(say, simulated, tmp_path):
    assert "ionmill run config.yaml" in say("init", simulated)
    found, known = load_config("config.yaml"), load_config(simulated / "config.yaml")
    assert found.instruments == list(INSTRUMENTS)
    assert found.dfms.pixel_gain == known.dfms.pixel_gain
    assert found.sam.archive.is_relative_to(simulated / "simulated" / "sam")
    text = (tmp_path / "config.yaml").read_text(encoding="utf-8")
    text, count = re.subn(r"(?m)^  # (\w+:( .*)?)$", r"  \1", text)
    assert count > 10
    (tmp_path / "all.yaml").write_text(text, encoding="utf-8")
    assert load_config("all.yaml") == found


def test_init_writes_paths_that_move_with_the_file(say, simulated, tmp_path):
    shutil.copytree(simulated / "simulated" / "sam", tmp_path / "a" / "données: #1")
    say("init", "a", "--out", "a/c.yaml")
    (tmp_path / "a").rename(tmp_path / "b")
    assert load_config("b/c.yaml").sam.archive.is_relative_to(tmp_path / "b")


@pytest.mark.parametrize(
    ("instrument", "pattern"), [("dfms", "[Mm][Cc]_*"), ("sam", "*.tab"), ("acsm", "*.itx")]
)
def test_inspect_knows_each_instrument(say, simulated, tmp_path, instrument, pattern):
    # The largest, as the simulators cut some files short.
    path = max(sorted((simulated / "simulated" / instrument).rglob(pattern)), key=os.path.getsize)
    said = say("inspect", path, "--plot", "plot.png")
    assert instrument.upper() in said.splitlines()[0].removeprefix(str(path))
    assert "\n  confirmed " in said
    assert Image.open(tmp_path / "plot.png").width > 900


def test_feedback_has_the_layout_of_a_file_and_none_of_its_measurements(say, tmp_path):
    rows = [f"2021-03-14T0{hour}:30Z,7.3125,2.25E-01,1.125,1.5,-0.012" for hour in range(8)]
    Path("ours.csv").write_text("\n".join(["acsm_utc_time,Org,NO3,SO4,NH4,Chl", *rows]))
    Path("theirs.csv").write_text("\n".join(["Zeit,a,b,c,d,e", *rows]))
    for name, verdict in (("ours", "Taken for: ACSM"), ("theirs", "Refused: is not a DFMS")):
        say("inspect", tmp_path / f"{name}.csv", "--feedback", f"{name}.txt")
        note = Path(f"{name}.txt").read_text()
        assert verdict in note
        assert "9999-99-99T99:99Z,9.9999,9.99E-99,9.999,9.9,-9.999   [and 7 like it]" in note
        assert not re.search(rf"2021|3125|\.25|{re.escape(str(tmp_path))}", note)
    assert "acsm_utc_time,Org,NO3,SO4,NH4,Chl" in Path("ours.txt").read_text()
    assert "exists" in say("inspect", "ours.csv", "--feedback", "ours.csv", status=1)


def test_feedback_keeps_the_layout_of_a_label(say, simulated):
    path = max(sorted((simulated / "simulated" / "dfms").rglob("[Mm][Cc]_*")), key=os.path.getsize)
    say("inspect", path, "--feedback", "note.txt")
    note = Path("note.txt").read_text()
    assert re.search(r"ROWS += 512", note)
    assert re.search(r"START_TIME += 9999-99-99T", note)


def test_traces_writes_the_files_that_it_names(say, simulated):
    path = max(sorted((simulated / "simulated" / "sam").rglob("*.tab")), key=os.path.getsize)
    said = say("traces", path, "--mz", 40, 44, "--out", "here")
    assert sorted(said.splitlines()) == sorted(f"Wrote {file}" for file in Path("here").iterdir())


def test_inspect_tells_a_stations_netcdf_file_from_a_product(say, tmp_path):
    said = say("inspect", exports.arm(tmp_path))
    assert "ACSM" in said.splitlines()[0]
    assert "SYNTHETIC" not in said


def test_inspect_shows_a_product(say, product, tmp_path):
    lines = [
        " ".join(line.split()) for line in say("inspect", product, "--plot", "p.svg").splitlines()
    ]
    assert lines[0].endswith("ionmill product (SYNTHETIC DATA)")
    assert "time(time) 2015-08-13T02:03:00Z to 2015-08-15T00:00:00Z" in lines
    assert "rate(time, row) 1.5 to 7.25 s-1" in lines
    assert "qc(time) 2 of 3 flagged, dust 2, dark 1" in lines
    assert "warnings ?[2J δ³⁷Cl" in lines
    assert "SYNTHETIC DATA" in (tmp_path / "p.svg").read_text(encoding="utf-8")
    product.write_bytes(product.read_bytes()[:3000])
    assert "is not a readable netCDF file" in say("inspect", product, status=1)


def test_an_ascii_terminal_gets_the_numbers(product):
    done = ionmill("inspect", product, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert "1.5 to 7.25" in done.stdout


def test_the_configuration_page_is_current():
    page = (CHECKOUT / "docs" / "configuration.md").read_text(encoding="utf-8")
    assert page == with_reference(page), "python -m ionmill.cli.reference docs/configuration.md"
    assert "| `seed` | integer ≥ 0 | `1` | Seed of the random numbers. |" in page
    assert not re.findall(r"(?m)^.*\|  \|$", page), "a key has no docstring"
