"""The co-added spectra of a sound DFMS run, and of one that lacks an ion."""

import tempfile
from pathlib import Path

from matplotlib.figure import Figure

import ionmill
from ionmill.simulate.dfms import simulate
from ionmill.simulate.dfms_effects import Effects
from ionmill.simulate.dfms_mission import Mission

_MISSION = Mission(
    days=10,
    span_days=480,
    masses=(35, 37),
    chlorine_ions=60,
    faults=False,
    effects=Effects(unlisted_ion=0.8, unlisted_px=-8),
)


def figures() -> tuple[Figure, Figure]:
    """Both are of one archive. The faulty run may not search for the ion below 37Cl+."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        simulate(folder, 1, _MISSION)
        tables = {key: folder / f"{key}.csv" for key in ("geometry", "gain_steps", "pixel_gain")}
        sound = ionmill.dfms.process(archive=folder / "archive", **tables)
        faulty = ionmill.dfms.process(sound.settings, fit={"learn": {"further_ions": False}})
        return sound.plot.pooled(), faulty.plot.pooled()
