from pathlib import Path

from ionmill.acsm.present import figures, laboratory_figures
from ionmill.common.plotting import save_figure
from ionmill.workflow.job import running

DRAW = {
    "time_series": figures.time_series,
    "valve_trace": laboratory_figures.valve_trace,
    "salt_cycles": laboratory_figures.salt_cycles,
    "voltage_cycles": laboratory_figures.voltage_cycles,
    "corrected_chloride": figures.corrected_chloride,
    "diagnosis": figures.chloride_diagnosis,
    "calibration": laboratory_figures.calibration_lines,
}

with running(snakemake) as job:
    products = {name: job.read(path) for name, path in snakemake.input.items()}
    draw = DRAW[snakemake.wildcards.name]
    save_figure(lambda: draw(**products), map(Path, snakemake.output), synthetic=job.synthetic)
