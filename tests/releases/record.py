"""Record what a release offers and stores, for `tests/test_releases.py`.

    git archive --prefix=release/ COMMIT | tar -x -C /tmp
    PYTHONPATH=/tmp/release/src python tests/releases/record.py tests/releases/COMMIT

It writes `names.json`, and `products.tar.xz` from a small synthetic run of that release.
"""

import argparse
import inspect
import json
import re
import subprocess
import sys
import tarfile
import tempfile
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import get_args

import yaml
from pydantic import BaseModel

import ionmill
from ionmill.config import Config
from ionmill.simulate import acsm, dfms, sam
from ionmill.simulate.dfms_mission import Mission

RELEASE = Path(ionmill.__file__).parents[2]
COMMAND = [sys.executable, "-c", "import sys, ionmill.cli.main as m; sys.exit(m.main())"]
PROMISED_IN_PROSE = """
from ionmill.config import load_config
from ionmill.errors import IonmillError
from ionmill.sam.read import read_telemetry
"""
STORED_TABLES = ("constants.yaml", "gain_steps.csv", "calibrations.csv")


def functions():
    """The arguments of everything that the release's manual imports."""
    pages = [PROMISED_IN_PROSE, *(page.read_text() for page in RELEASE.glob("docs/**/*.md"))]
    found = {}
    for module, names in re.findall(r"^from (ionmill\S*) import (.+)", "\n".join(pages), re.M):
        for name in names.split(", ") if ".simulate" not in module else ():
            offered = getattr(import_module(module), name)
            arguments = inspect.signature(offered).parameters if inspect.isfunction(offered) else ()
            found[f"{module}:{name}"] = list(arguments)
    return dict(sorted(found.items()))


def keys(annotation, place=""):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield place + name
            yield from keys(field.annotation, f"{place}{name}.")
    for part in get_args(annotation):
        yield from keys(part, place)


def options(*command):
    """The options of each command, from its help."""
    text = subprocess.check_output([*COMMAND, *command, "--help"], text=True)
    if below := re.findall(r"^    ([a-z]+)\s", text, re.M):
        return {key: value for name in below for key, value in options(*command, name).items()}
    return {" ".join(command): re.findall(r"^  (--[a-z-]+)", text, re.M)}


def run_small_demo(folder):
    data = folder / "simulated"
    mission = getattr(dfms, "DEMO", Mission())
    dfms.simulate(data / "dfms", 1, replace(mission, days=8, scans_per_day=3))
    sam.simulate(data / "sam", 1)
    for path in (data / "sam" / "archive").rglob("sm900*rdr1*"):
        path.unlink()
    acsm.simulate(data / "acsm", 1)
    short = acsm.campaign(1, runs=360)
    acsm.write_igor_text(data / "acsm" / "campaign.itx", short.waves)
    short.counter.to_csv(data / "acsm" / "counter.csv", index=False)
    config = yaml.safe_load((RELEASE / "config" / "demo.yaml").read_text())
    del config["simulate"]
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    subprocess.run([*COMMAND, "run", "config.yaml", "--cores", "1"], cwd=folder, check=True)
    return folder / "results"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("target", type=Path)
    target = parser.parse_args().target
    target.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="release-") as folder:
        results = run_small_demo(Path(folder))
        files = (path.relative_to(results) for path in results.rglob("*") if path.is_file())
        working = re.compile(r"(^|/)(\.|(logs|benchmarks|spectra|shares|chunks|fits|pooled)/)")
        products = sorted(path for path in files if not working.search(path.as_posix()))
        with tarfile.open(target / "products.tar.xz", "w:xz") as packed:
            for path in products:
                # runs.nc is the merged input, and larger than all the rest.
                if (path.suffix == ".nc" and path.stem != "runs") or path.name in STORED_TABLES:
                    packed.add(results / path, path.as_posix())
    names = {
        "functions": functions(),
        "keys": sorted(set(keys(Config))),
        "options": options(),
        "products": [path.as_posix() for path in products],
    }
    (target / "names.json").write_text(json.dumps(names, indent=1) + "\n")


if __name__ == "__main__":
    main()
