# ionmill: raw mass-spectrometer archives to calibrated products and paper figures.
#
#   snakemake --cores 2                               config/config.yaml (the demo), into results/
#   snakemake --cores 2 --configfile my/config.yaml   your data

import sys
from pathlib import Path

from snakemake.utils import min_version

min_version("9.27")

# A checkout runs its own library, installed or not.
if (library := Path(str(workflow.current_basedir)) / "src" / "ionmill").is_dir():
    sys.path.insert(0, str(library.parent))

from ionmill.workflow.plan import Plan

# The plan reads config/config.yaml. With `configfile:`, a user's file would be merged over it.
is_imported = not Path(workflow.snakefile).samefile(workflow.main_snakefile)
plan = Plan(workflow, config if is_imported else None)

if plan.workdir:

    # Targets are named from the output folder, which also holds Snakemake's records.
    workdir: plan.workdir


rule all:
    input:
        plan.file("report.html"),


# A workflow that imports this one may have put a prefix before every path.
plan.folder = Path(rules.all.input[0]).parent


include: "workflow/rules/common.smk"


for instrument in plan.instruments:

    include: f"workflow/rules/{instrument}.smk"


include: "workflow/rules/report.smk"
include: "workflow/rules/prepare.smk"


onstart:
    keeper.start()


onsuccess:
    keeper.succeed()


onerror:
    keeper.fail()
