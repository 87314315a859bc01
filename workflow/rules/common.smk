import json
import tempfile

from snakemake.settings.types import DeploymentMethod

from ionmill.common.files import MB, find_files
from ionmill.common.resources import ROOT, captions
from ionmill.workflow.freshness.records import stamp_path
from ionmill.workflow.plan import exit_on_error

# The Snakefile needs the same packages as the jobs, so these have them already. Conda could not
# build the environment either: Snakemake copies its file away from requirements.txt.
USES_CONDA = DeploymentMethod.CONDA in workflow.deployment_settings.deployment_method
ENVIRONMENT = None if USES_CONDA else str(ROOT / "environment.yml")
RUN_SCRIPT = (
    "exec {params.script:q} --threads {threads} --log {log:q} --input {input:q} --output {output:q}"
)
SCRATCH = tempfile.TemporaryDirectory(prefix="ionmill-")

# Each instrument's rules add the files that a whole run makes, and the captions of its figures.
PRODUCTS = []
CAPTIONS = {}


localrules:
    all,
    prepare,
    report,


def figure_files(instrument, omitted=()):
    """The output of an instrument's figure rule, with captions for `snakemake --report`."""
    files = []
    CAPTIONS[instrument] = {n: text for n, text in captions(instrument).items() if n not in omitted}
    for name, text in CAPTIONS[instrument].items():
        caption = Path(SCRATCH.name, f"{instrument}-{name}.rst")
        caption.write_text(text, encoding="utf-8")
        pdf, png = plan.files(f"{instrument}/figures", f"{name}.pdf", f"{name}.png")
        shown = {
            "caption": str(caption),
            "category": instrument.upper(),
            "labels": {"figure": name},
        }
        files += [pdf, report(png, **shown)]
    return files


def named(folder, suffixes, *names):
    """The files of some products, each with every suffix."""
    return plan.files(
        folder, *(f"{name}.{suffix}" for name in names for suffix in suffixes.split())
    )


def every_key(instrument):
    return plan.resolved[instrument].keys()


def acsm_megabytes(data):
    """The memory that an ACSM's files need. A number takes far more room as text than packed."""
    sizes = {path: path.stat().st_size / MB for path in find_files(data) if path.exists()}
    packed = (".nc", ".cdf", ".ibw", ".pxp", ".xlsx", ".xls", ".ods")
    return 1000 + round(
        sum(mb * (12 if p.suffix.lower() in packed else 3) for p, mb in sizes.items())
    )


def dfms_megabytes(at_least, bytes_per_file):
    """The memory of a step that holds something of every spectrum."""
    files = sum(period["files"] for chunk in DFMS_CHUNKS.values() for period in chunk)
    return lambda wildcards, attempt: attempt * (at_least + files * bytes_per_file // MB)


def sam_inputs(settings):
    """How many files of each kind the archive holds. Only the main process walks it."""
    if not plan.is_main_process:
        return json.loads((plan.folder / stamp_path("sam_draw")).read_bytes())["inputs"]
    if plan.config.simulate or not settings.archive.exists():
        return {"level1": 1, "level2": 1, "evolved_gas": 1}
    # Runs of the other instruments need not pay for this import.
    from ionmill.sam.read.archive import count_inputs

    with exit_on_error():
        return count_inputs(settings.archive, settings.evolved_gas.temperature_column)


def sam_figures_without_input(level1, level2, evolved_gas):
    has_input = {
        ("seasons", "mission"): level1 or level2,
        ("closure",): level1 and level2,
        ("intervals",): level1,
        ("spectra", "m22_correction"): level1 or plan.config.sam.calibration,
        ("thermograms", "releases"): evolved_gas or not (level1 or level2),
    }
    return [name for names, has in has_input.items() if not has for name in names]
