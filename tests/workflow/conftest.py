import shutil
from types import SimpleNamespace

import pytest
from support import ionmill

LEVEL2 = """"SPECIES","VOLUME MIXING RATIO","UNCERTAINTY"
"CO2 region 1",0.950,0.030
"40_Ar region 1",0.0200,0.0005
"N_2 region 1",0.0278,0.0009
"O_2 region 1",1.60E-03,8.00E-05
"CO region 1",6.00E-04,8.00E-05
"""


@pytest.fixture(scope="session")
def small_run(tmp_path_factory):
    """The cheapest whole run, left undisturbed: made-up SAM level 2 files, one of them empty."""
    folder = tmp_path_factory.mktemp("small") / "Zoë's données {1} [a] $HOME"
    archive = folder / "l'archive SAM"
    archive.mkdir(parents=True)
    for experiment, sol, text in ((25801, 2000, LEVEL2), (25802, 2100, LEVEL2), (25803, 2200, "")):
        (archive / f"sm{experiment}f{sol}rdr2__adir_qms_atmcomp_1.csv").write_text(text)
    config = folder / "réglages 1.yaml"
    config.write_text(f"sam:\n  archive: {archive.name}\n", encoding="utf-8")
    output = folder.parent / "results"
    done = ionmill("run", config, "--cores", 2, cwd=folder.parent)
    return SimpleNamespace(config=config, archive=archive, output=output, done=done)


@pytest.fixture
def output(small_run, tmp_path):
    """A copy of that run's output folder."""
    return shutil.copytree(small_run.output, tmp_path / "results")
