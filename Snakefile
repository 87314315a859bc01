# ionmill: raw mass-spectrometer archives to calibrated products and paper figures.
#
#   snakemake --cores 2                               config/config.yaml (the demo), into results/
#   snakemake --cores 2 --configfile my/config.yaml   your data

import sys
from pathlib import Path

from snakemake.utils import min_version

min_version("9.27")

# A checkout runs its own library, installed or not.
if (Path(workflow.basedir) / "src" / "ionmill").is_dir():
    sys.path.insert(0, str(Path(workflow.basedir) / "src"))

from ionmill.workflow.keeper import Keeper
from ionmill.workflow.plan import Plan

# The plan reads config/config.yaml. With `configfile:`, a user's file would be merged over it.
plan = Plan(workflow)


# Targets are named from the output folder, which also holds Snakemake's records.
workdir: str(plan.output)


rule all:
    input:
        "report.html",


include: "workflow/rules/common.smk"


for instrument in plan.instruments:

    include: f"workflow/rules/{instrument}.smk"


include: "workflow/rules/report.smk"


keeper = Keeper(plan, workflow)


onstart:
    keeper.start()


onsuccess:
    keeper.finish()


onerror:
    keeper.finish()
