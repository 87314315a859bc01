"""ionmill installed away from its checkout. Its dependencies are those at hand."""

import os
import subprocess
import sys

import pytest
from support import CHECKOUT

PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


def wheel(folder):
    subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", folder, CHECKOUT], check=True)
    return next(folder.glob("ionmill-*.whl"))


def git_url(folder):
    if not (CHECKOUT / ".git").exists():
        pytest.skip("the checkout is not a git repository")
    return f"git+{CHECKOUT.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_an_installed_copy_runs(source, small_run, tmp_path):
    target = tmp_path / "my site"
    subprocess.run([*PIP, "install", *OFFLINE, "--target", target, source(tmp_path)], check=True)

    def run(*arguments):
        command = [target / "bin" / "ionmill", "run", *arguments]
        environment = os.environ | {"PYTHONPATH": str(target)}
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout + done.stderr

    # Only the installed Snakefile says this.
    with (target / "ionmill" / "_bundle" / "Snakefile").open("a") as snakefile:
        snakefile.write("print('the installed copy', file=sys.stderr)\n")
    plan = run("--out", "demo", "--", "-n")
    assert all(
        text in plan for text in ("the installed copy", "dfms_fit", "sam_draw", "acsm_quantify")
    )
    table = "sam/mixing_ratios.csv"
    # The report needs files that are not Python. Once is enough to find them.
    run(small_run.config, *(() if source is wheel else ("--", table)))
    assert (tmp_path / "results" / table).read_bytes() == (small_run.output / table).read_bytes()


def test_a_profile_that_asks_for_conda_needs_no_further_environment(tmp_path):
    command = [sys.executable, "-m", "snakemake", "--cores", "1", "--config", f"output={tmp_path}"]
    command += ["--sdm", "conda", "--conda-create-envs-only"]
    done = subprocess.run(command, cwd=CHECKOUT, capture_output=True, text=True, timeout=100)
    assert done.returncode == 0, done.stderr
    assert list(tmp_path.glob(".snakemake/conda/*")) == []
