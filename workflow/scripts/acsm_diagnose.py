from pathlib import Path

from ionmill.acsm.check.diagnose import diagnose
from ionmill.acsm.present.summary import summarise
from ionmill.acsm.present.tables import diagnosis_table, statistics_table, write_table
from ionmill.acsm.settings import AcsmSettings
from ionmill.common.provenance import rejections
from ionmill.common.tables import write_rejected
from ionmill.workflow.job import running

with running(snakemake) as job:
    settings, given, output = job.settings(AcsmSettings), snakemake.input, snakemake.output
    species = job.read(given.species)
    diagnosis = diagnose(species, settings)
    job.write(diagnosis, output.diagnosis, "Diagnosis of ACSM chloride")
    write_table(diagnosis_table(diagnosis), Path(output.findings[0]), synthetic=job.synthetic)
    statistics = statistics_table(species, settings)
    write_table(statistics, Path(output.statistics[0]), synthetic=job.synthetic)
    calibration, switching = (
        job.read(path) if (path := given.get(name)) else None
        for name in ("calibration", "switching")
    )
    with job.read(given.runs, lazy=True) as runs:
        rejected = rejections(runs, calibration, switching)
    write_rejected(rejected, Path(output.rejected))
    summary = summarise(species, diagnosis, calibration, switching, len(rejected))
    job.write_summary(summary, output.summary)
