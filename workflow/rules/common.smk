from ionmill.common.resources import ROOT
from ionmill.workflow.plan import captions

ENVIRONMENT = str(ROOT / "environment.yml")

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
