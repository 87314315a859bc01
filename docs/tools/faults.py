"""Pictures of a sound result beside a faulty one, for the pages on a first real archive."""

import io
from collections.abc import Iterator
from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.figure import Figure
from PIL import Image

import ionmill
from docs.tools import faults_dfms, faults_sam
from ionmill.config import load_config


def pictures(folder: Path) -> Iterator[tuple[str, Image.Image]]:
    """`folder` is where the pages have been followed."""
    yield "dfms-sound-and-faulty", _together(*faults_dfms.figures())
    yield "sam-sound-and-faulty", _together(*faults_sam.figures())
    yield "acsm-sound-and-faulty", _together(*_acsm_figures(folder))


def _acsm_figures(folder: Path) -> tuple[Figure, Figure]:
    settings = load_config(folder / "aerosol/config.yaml").acsm
    sound = ionmill.acsm.process(settings)
    faulty = ionmill.acsm.process(settings, rie={"NH4": float(sound.species.rie_NH4.mean()) / 2})
    return sound.plot.diagnosis(), faulty.plot.diagnosis()


def _together(sound: Figure, faulty: Figure) -> Image.Image:
    """Side by side, or one above the other if they are wide."""
    width, height = sound.get_size_inches()
    rows, columns = (2, 1) if width > height else (1, 2)
    both, panels = plt.subplots(
        rows, columns, figsize=(columns * width, rows * (height + 0.4)), layout="constrained"
    )
    for panel, figure, title in zip(panels, (sound, faulty), ("Sound", "Faulty"), strict=True):
        panel.imshow(_picture(figure))
        panel.set_title(title, fontweight="bold", loc="left")
        panel.set_axis_off()
    return _picture(both)


def _picture(figure: Figure) -> Image.Image:
    figure.savefig(png := io.BytesIO(), format="png", dpi=250)
    return Image.open(png)
