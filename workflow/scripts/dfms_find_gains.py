from pathlib import Path

from ionmill.common.tables import write_csv
from ionmill.dfms.read.stored import citing_rejections, open_parts
from ionmill.dfms.settings import DfmsSettings
from ionmill.dfms.signal.gain_tables import find_gains, gain_table
from ionmill.workflow.job import running

with running(snakemake) as job:
    parts = open_parts(snakemake.input, job.read)
    with citing_rejections(snakemake.input):
        gains = find_gains(parts, job.settings(DfmsSettings))
    job.write(gains, snakemake.output.gains, "DFMS detector gains")
    for name in ("step_gain", "pixel_gain"):
        write_csv(gain_table(gains, name), Path(snakemake.output[name]), synthetic=job.synthetic)
