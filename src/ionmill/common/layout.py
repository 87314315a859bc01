"""The names in an output folder."""

from pathlib import Path

INSTRUMENTS = ("dfms", "sam", "acsm")
#: For the input that a run simulates.
SIMULATED_FOLDER = "simulated"
#: For the products that a run has replaced.
PREVIOUS = "previous"
#: The PNG keyword under which a figure says why it is empty.
NOT_DRAWN_KEY = "Warning"


def instruments_in(folder: Path) -> list[str]:
    """The instruments of which an output folder holds products."""
    return [name for name in INSTRUMENTS if any((folder / name).glob("[!.]*.nc"))]
