import pytest

from ionmill.acsm.read import read
from ionmill.acsm.settings import AcsmSettings


@pytest.fixture
def read_text(tmp_path):
    """The runs of a folder, to which a file with these lines is added first."""

    def run(*lines, name="station.csv", **given):
        (tmp_path / name).write_text("\n".join(lines) + "\n")
        return read(AcsmSettings(data=tmp_path, **given))

    return run
