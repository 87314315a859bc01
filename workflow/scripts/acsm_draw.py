from ionmill.acsm.model.species import COLUMNS, SPECIES, TRACERS
from ionmill.acsm.present import figures, laboratory_figures, overview_figures
from ionmill.workflow.figures import write_figure
from ionmill.workflow.job import running

# What draws each figure, and the quantities whose failed checks mark it.
DRAW = {
    "time_series": (figures.time_series, COLUMNS),
    "composition": (overview_figures.composition, SPECIES),
    "daily_cycles": (overview_figures.daily_cycles, SPECIES),
    "organics": (overview_figures.organics, ("Org", *TRACERS)),
    "valve_trace": (laboratory_figures.valve_trace, ()),
    "salt_cycles": (laboratory_figures.salt_cycles, ()),
    "voltage_cycles": (laboratory_figures.voltage_cycles, ()),
    "corrected_chloride": (figures.corrected_chloride, ("Chl", "Chl_default")),
    "diagnosis": (figures.chloride_diagnosis, COLUMNS),
    "calibration": (laboratory_figures.calibration_lines, ()),
}

with running(snakemake) as job:
    # Of the organic matrix, only its mean is drawn.
    products = {
        name: job.read(path, lazy=name == "matrix")
        for name, path in snakemake.input.items()
        if name != "summary"
    }
    draw, shows = DRAW[snakemake.wildcards.name]
    write_figure(job, lambda: draw(**products), shows)
