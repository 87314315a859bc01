from snakemake.settings.types import DeploymentMethod

from ionmill.common.resources import ROOT
from ionmill.workflow.plan import captions

# The Snakefile needs the same packages as the jobs, so these have them already. Conda could not
# build the environment either: Snakemake copies its file away from requirements.txt.
USES_CONDA = DeploymentMethod.CONDA in workflow.deployment_settings.deployment_method
ENVIRONMENT = None if USES_CONDA else str(ROOT / "environment.yml")

# Each instrument's rules add the files that a whole run makes, beside the figures.
PRODUCTS = []


localrules:
    all,
    report,


def figure_files(instrument):
    """The output of an instrument's figure rule, marked for `snakemake --report`."""
    return {
        "pdf": f"{instrument}/figures/{{name}}.pdf",
        "png": report(
            f"{instrument}/figures/{{name}}.png",
            caption=str(ROOT / "workflow" / "captions" / "figure.rst"),
            category=instrument.upper(),
            labels={"figure": "{name}"},
        ),
    }


def paper_table(instrument, name):
    return multiext(f"{instrument}/tables/{name}", ".csv", ".tex")


def caption_of(instrument):
    return lambda wildcards: plan.captions(instrument)[wildcards.name]


def figure_names(instrument):
    """The wildcard constraint of an instrument's figure rule."""
    return "|".join(captions(instrument))
