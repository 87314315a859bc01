from pathlib import Path

from ionmill.acsm.calibrate.switching import analyse_switching
from ionmill.acsm.present.tables import switching_overview, switching_table, write_table
from ionmill.acsm.settings import AcsmSettings
from ionmill.common.tables import write_csv
from ionmill.workflow.job import running

with running(snakemake) as job:
    output = snakemake.output
    switching = analyse_switching(job.settings(AcsmSettings).valve_switching)
    job.write(switching, output.switching, "Response of an ACSM to the filter valve")
    write_csv(switching_table(switching), Path(output.each), synthetic=job.synthetic)
    write_table(switching_overview(switching), Path(output.table[0]), synthetic=job.synthetic)
