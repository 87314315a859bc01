"""Small runs from start to end, beside those of an earlier release.

    python -m benchmarks.small_runs [--release COMMIT_OR_FOLDER] [--repeats N] [CASE_OR_CONFIG ...]

Both versions run under this Python, on the same input, in turns. The input is the release's own
simulation, unless configuration files are given. A first run of each, which compiles, is not timed.
"""

import argparse
import io
import os
import resource
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
_PARTS = ("src", "workflow", "resources", "config", "Snakefile", "environment.yml")
_COMMAND = "import sys; from ionmill.cli.main import main; sys.exit(main())"

# By case: its title, what writes its input, and its configuration.
CASES = {
    "acsm": (
        "ACSM, four days of species",
        """
from ionmill.simulate.acsm import campaign
made = campaign(1)
table = made.truth[["Org", "NO3", "SO4", "NH4", "Chl"]].assign(acsm_utc_time=made.time)
table[:192].to_csv("species.csv", index=False)
""",
        "acsm: {data: species.csv}",
    ),
    "sam": (
        "SAM, two experiments",
        """
from pathlib import Path
import numpy as np
from ionmill.simulate.sam import MARS, Run, write_experiment
for experiment, sol in ((25012, 45), (25027, 77)):
    write_experiment(Path("archive"), experiment, sol, Run(MARS), np.random.default_rng(sol))
""",
        "sam: {archive: archive}",
    ),
    "dfms": (
        "DFMS, 744 files",
        """
from pathlib import Path
from ionmill.simulate.dfms import simulate
from ionmill.simulate.dfms_mission import Mission
simulate(Path(), 1, Mission(days=31, scans_per_day=4))
""",
        "dfms: {archive: archive, geometry: geometry.csv,"
        " gain_steps: gain_steps.csv, pixel_gain: pixel_gain.csv}",
    ),
}


@dataclass(frozen=True, order=True)
class Cost:
    seconds: float
    cpu_seconds: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s ({self.cpu_seconds:.1f})"


def copy_of(source: str, folder: Path) -> Path:
    """A checkout or a commit, in a place where Python may keep its bytecode."""
    if not Path(source, "Snakefile").is_file():
        command = ["git", "-C", CHECKOUT, "archive", source, *_PARTS]
        packed = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout
        with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
            # Python has had this filter since 3.11.4.
            archive.extraction_filter = getattr(tarfile, "data_filter", None)
            archive.extractall(folder)
        return folder
    folder.mkdir()
    for part in filter(Path.exists, (Path(source, name) for name in (*_PARTS, "profiles"))):
        (shutil.copytree if part.is_dir() else shutil.copy)(part, folder / part.name)
    return folder


def python(version: Path, program: str, *arguments: object, folder: Path) -> Cost:
    environment = os.environ | {"PYTHONPATH": str(version / "src")}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    command = [sys.executable, "-c", program, *map(str, arguments)]
    started, used = time.perf_counter(), _cpu_of_children()
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return Cost(time.perf_counter() - started, _cpu_of_children() - used)


def _cpu_of_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def prepared(case: str, release: Path, folder: Path) -> tuple[str, Path]:
    """The title and the configuration file of a case."""
    if case not in CASES:
        return case, Path(case).absolute()
    title, program, configuration = CASES[case]
    (data := folder / "synthetic" / case).mkdir(parents=True)
    python(release, program, folder=data)
    (data / "config.yaml").write_text(configuration)
    return title, data / "config.yaml"


def compare(config: Path, release: Path, ours: Path, repeats: int, cores: int) -> list[Cost]:
    """The best whole run of the release and of ours, and our best run with nothing to do."""

    def run(version: Path, *, anew: bool = True) -> Cost:
        output = version / "results"
        if anew:
            shutil.rmtree(output, ignore_errors=True)
        arguments = ("run", config, "--out", output, "--cores", cores)
        return python(version, _COMMAND, *arguments, folder=version)

    turns = [(run(release), run(ours), run(ours, anew=False)) for _ in range(1 + repeats)]
    return [min(costs) for costs in zip(*turns[1:], strict=True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=list(CASES), metavar="CASE_OR_CONFIG")
    parser.add_argument("--release", default="571b24d", metavar="COMMIT_OR_FOLDER")
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--cores", type=int, default=2)
    given = parser.parse_args()
    print(f"On {given.cores} cores, best of {given.repeats}; CPU seconds in brackets.\n")
    print("| Run | Release | Now | Share | Nothing to do | Share |\n|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        release = copy_of(given.release, folder / "release")
        ours = copy_of(str(CHECKOUT), folder / "ours")
        for case in given.cases:
            title, config = prepared(case, release, folder)
            before, now, idle = compare(config, release, ours, given.repeats, given.cores)
            shares = [f"{cost.seconds / before.seconds:.0%}" for cost in (now, idle)]
            print(
                f"| {title} | {before} | {now} | {shares[0]} | {idle} | {shares[1]} |", flush=True
            )


if __name__ == "__main__":
    main()
