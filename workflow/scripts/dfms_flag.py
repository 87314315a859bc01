from ionmill.common.tables import rejected_table, write_csv
from ionmill.dfms.read.stored import open_parts, read_tally
from ionmill.dfms.run.rates import add_rates
from ionmill.dfms.settings import DfmsSettings
from ionmill.products import open_product
from ionmill.workflow.job import Job, run_job


def main(job: Job) -> None:
    spectra, settings = job.inputs_in("spectra"), job.settings(DfmsSettings)
    fitted = (path for chunk in job.inputs_in("chunks") for path in sorted(chunk.glob("[!.]*.nc")))
    parts, tally = open_parts(spectra), read_tally(spectra)
    chunks = (open_product(path, lazy=True) for path in fitted)
    rejected = add_rates(job.store, chunks, parts, tally, settings)
    write_csv(rejected_table(rejected), job.folder / "rejected.csv")


if __name__ == "__main__":
    run_job(main)
