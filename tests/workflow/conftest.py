import shutil
from types import SimpleNamespace

import pytest
from support import ionmill, write_level2


@pytest.fixture(scope="session")
def small_run(tmp_path_factory):
    """The cheapest whole run, left undisturbed: made-up SAM level 2 files, one of them empty."""
    folder = tmp_path_factory.mktemp("small") / "Zoë's données {1} [a] $HOME"
    archive = write_level2(folder / "l'archive SAM")
    (archive / "sm25803f2200rdr2__adir_qms_atmcomp_1.csv").touch()
    config = folder / "réglages 1.yaml"
    config.write_text(f"sam:\n  archive: {archive.name}\n", encoding="utf-8")
    output = folder.parent / "results"
    done = ionmill("run", config, "--cores", 2, cwd=folder.parent)
    return SimpleNamespace(config=config, archive=archive, output=output, done=done)


@pytest.fixture
def output(small_run, tmp_path):
    """A copy of that run's output folder."""
    return shutil.copytree(small_run.output, tmp_path / "results")
