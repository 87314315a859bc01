"""What the tests share: the sample data, whole runs, and the checks that every product passes."""

import subprocess
import sys
from pathlib import Path

import pytest
import yaml

CHECKOUT = Path(__file__).resolve().parents[1]
SAMPLES = CHECKOUT.parent / "shared" / "data"
BIN = Path(sys.executable).parent


def sample(name):
    """A path under the sample data. The test is skipped where they are absent."""
    if not SAMPLES.is_dir():
        pytest.skip("the sample data, ../shared/data, are not beside the checkout")
    return SAMPLES / name


def released(kind):
    """What the releases offered of one kind (import, argument, key, product), as lists of words."""
    surfaces = sorted(sample("../releases").glob("*/surface.txt"))
    lines = [line.split() for path in surfaces for line in path.read_text().splitlines()]
    offered = [words[1:] for words in lines if words[:1] == [kind]]
    assert offered
    return offered


def ionmill(*arguments, cwd=None, check=True, env=None, timeout=600):
    """Run the command as a user would."""
    command = [BIN / "ionmill", *map(str, arguments)]
    done = subprocess.run(
        command, cwd=cwd, env=env, capture_output=True, text=True, timeout=timeout
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert not check or done.returncode == 0, done.stderr
    return done


def run_workflow(config, folder, *targets, check=True):
    """Run a configuration (a file or a dict) into `folder`/results: all of it, or the targets."""
    if isinstance(config, dict):
        text = yaml.safe_dump(config)
        config = folder / "config.yaml"
        config.write_text(text)
    options = ["--", *targets] if targets else []
    return ionmill("run", config, "--out", folder / "results", "--cores", 2, *options, check=check)


def assert_cf_compliant(*paths):
    """The files pass compliance-checker's CF-1.11 suite at its strictest, and no check crashes."""
    assert paths
    command = [BIN / "compliance-checker", "--test", "cf:1.11", "--criteria", "strict", *paths]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("All tests passed!") == len(paths), done.stdout
    assert "exceptions occurred" not in done.stderr, done.stderr
