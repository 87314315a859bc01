"""SAM's closure with level 2: as the data choose, and with the wrong interpretation imposed."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.figure import Figure

import ionmill
from ionmill.simulate.sam import PLANTED, with_level2_noise, write_experiment, write_level2
from ionmill.simulate.sam_qms import Run, by_second_interpretation


def figures() -> tuple[Figure, Figure]:
    random = np.random.default_rng(1)
    with TemporaryDirectory() as folder:
        for step, pressure in enumerate((1.0, 0.9, 1.1, 0.95), start=1):
            number, sol = 90000 + step, 150 * step
            run = by_second_interpretation(Run(PLANTED, (pressure,)))
            write_experiment(Path(folder), number, sol, run, random)
            write_level2(Path(folder), number, sol, with_level2_noise(PLANTED, random))
        sound = ionmill.sam.process(archive=folder)
        faulty = ionmill.sam.process(archive=folder, reading="first")
    return sound.plot.closure(), faulty.plot.closure()
