"""Which configuration plain Snakemake runs."""

from pathlib import Path

import pytest
from support import CHECKOUT

from ionmill.config import DEMO_CONFIG, load_config
from ionmill.errors import ConfigError
from ionmill.workflow.configuration import from_command_line


def configuration(start, *files, **options):
    return from_command_line([start / file for file in files], options, start)


def test_the_default_is_the_demo_by_either_name(tmp_path):
    demo = load_config(DEMO_CONFIG)
    assert configuration(tmp_path) == configuration(tmp_path, DEMO_CONFIG) == demo


def test_nothing_of_the_demo_leaks_into_a_users_run(tmp_path):
    (tmp_path / "mine.yaml").write_text("sam: {archive: .}\n")
    for config in (
        configuration(tmp_path, "mine.yaml"),
        configuration(tmp_path, sam={"archive": "."}),
    ):
        assert (config.instruments, config.simulate, config.sam.calibration) == (
            ["sam"],
            None,
            None,
        )


def test_a_working_folder_has_a_default_of_its_own():
    config = configuration(CHECKOUT / ".test")
    assert config.instruments == ["sam"]
    assert Path(config.output).resolve() == CHECKOUT / ".test" / "results"


def test_variables_in_paths_are_filled_in(tmp_path, monkeypatch):
    monkeypatch.setenv("SCRATCH", str(tmp_path / "scratch"))
    (tmp_path / "scratch" / "sam").mkdir(parents=True)
    (tmp_path / "c.yaml").write_text("output: ${SCRATCH}/out\nsam:\n  archive: $SCRATCH/sam\n")
    config = configuration(tmp_path, "c.yaml")
    assert config.sam.archive == tmp_path / "scratch" / "sam"
    assert config.output == configuration(tmp_path, output="$SCRATCH/out").output
    assert config.output == str(tmp_path / "scratch" / "out")
    monkeypatch.delenv("SCRATCH")
    with pytest.raises(ConfigError, match="the variable SCRATCH is not set"):
        configuration(tmp_path, output="$SCRATCH/out")
