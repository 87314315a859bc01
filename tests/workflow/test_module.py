"""ionmill as a module of the user's own workflow."""

import pytest
from support import CHECKOUT, snakemake, write_level2

WORKFLOW = """
module ionmill:
    snakefile: {snakefile!r}
    config: {config}
    {prefix}

use rule * from ionmill as ionmill_*

rule mine:
    default_target: True
    input: "{folder}sam/mixing_ratios.csv"
    output: "co2.txt"
    shell: "grep CO2 {{input}} > {{output}}"
"""


def write_workflow(folder, config, prefix="", at=""):
    snakefile = str(CHECKOUT / "Snakefile")
    text = WORKFLOW.format(snakefile=snakefile, config=config, prefix=prefix, folder=at)
    (folder / "Snakefile").write_text(text)


def test_a_rule_downstream_follows_the_importing_workflows_configuration(tmp_path):
    for name, co2 in (("first", 0.95), ("second", 0.94)):
        write_level2(tmp_path / name, co2)
        write_workflow(tmp_path, {"sam": {"archive": name}, "output": "out"}, at="out/")
        snakemake("--cores", 1, "--rerun-triggers", "mtime", cwd=tmp_path)
        assert f",CO2,{co2}," in (tmp_path / "co2.txt").read_text()
    assert ",CO2,0.95," in (tmp_path / "out/previous/sam/mixing_ratios.csv").read_text()
    assert "Nothing to be done" in snakemake("-n", cwd=tmp_path).stdout


def test_the_modules_prefix_is_the_output_folder(tmp_path):
    write_level2(tmp_path / "archive")
    write_workflow(tmp_path, {"sam": {"archive": "archive"}}, 'prefix: "mars"', at="mars/")
    snakemake("--cores", 1, cwd=tmp_path)
    assert ",CO2,0.95," in (tmp_path / "co2.txt").read_text()
    assert "Nothing to be done" in snakemake("-n", cwd=tmp_path).stdout


@pytest.mark.parametrize(
    ("config", "cause"), [({}, "names no instrument"), ({"sma": {}}, "did you mean 'sam'")]
)
def test_a_module_never_falls_back_on_the_demo(tmp_path, config, cause):
    write_workflow(tmp_path, config)
    done = snakemake("-n", cwd=tmp_path, check=False)
    assert done.returncode and cause in done.stderr


def test_the_manuals_example_runs(tmp_path):
    manual = (CHECKOUT / "docs" / "commands.md").read_text(encoding="utf-8")
    example = manual.partition("```snakemake\n")[2].partition("```")[0]
    (tmp_path / "Snakefile").write_text(example.replace("path/to/ionmill", str(CHECKOUT)))
    write_level2(tmp_path / "data" / "sam")
    snakemake("argon.csv", "--cores", 1, cwd=tmp_path)
    assert (tmp_path / "argon.csv").read_text().count(",Ar,0.02,") == 2
    assert (tmp_path / "results" / ".ionmill" / "lock").exists()
