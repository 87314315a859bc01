# The settings that decide how a table becomes peak signals.
SAM_MEASURING = (
    "rate_column",
    "dead_time",
    "integration_time",
    "saturation_rate",
    "peak_half_width",
    "area_scale",
)
# The settings that decide how those signals become mixing ratios.
SAM_RETRIEVING = (
    "reading",
    "area_scale",
    "constants",
    "cell_error",
    "isotope_ratios",
    "intervals",
    "mean_of",
    "drift_correction",
)
SAM_CSV = [
    *("mixing_ratios", "experiments", "intervals", "rejected"),
    *("readings", "evidence", "co2", "closure", "detector", "traces"),
]
SAM_CALIBRATION = ["sam/calibration.nc"] if plan.config.sam.calibration else []
SAM_TABLES = [f"sam/tables/table{n}.{suffix}" for n in (1, 2, 3) for suffix in ("csv", "tex")]
SAM_FIGURE_INPUTS = {
    "seasons": ["sam/level2.nc", "sam/mixing_ratios.nc"],
    "mission": ["sam/level2.nc", "sam/mixing_ratios.nc"],
    "closure": ["sam/level2.nc", "sam/mixing_ratios.nc"],
    "intervals": ["sam/scans.nc"],
    "spectra": SAM_CALIBRATION or ["sam/scans.nc"],
    "m22_correction": SAM_CALIBRATION or ["sam/scans.nc"],
}

PRODUCTS += [
    *expand("sam/{name}.nc", name=["level2", "signals", "scans", "mixing_ratios"]),
    *expand("sam/{name}.csv", name=SAM_CSV),
    *SAM_TABLES,
    "sam/checks.csv",
    "sam/summary.json",
]
if SAM_CALIBRATION:
    PRODUCTS += [*SAM_CALIBRATION, "sam/constants.yaml"]


if plan.config.simulate:

    rule sam_simulate:
        output:
            directory("simulated/sam"),
        log:
            "logs/sam_simulate.log",
        benchmark:
            "logs/sam_simulate.tsv"
        conda:
            ENVIRONMENT
        resources:
            mem_mb=400,
            runtime=5,
        params:
            job=plan.job("sam_simulate"),
            seed=plan.config.simulate.seed,
        script:
            "../scripts/sam_simulate.py"


rule sam_collect:
    input:
        plan.simulated("sam"),
    output:
        "sam/level2.nc",
    log:
        "logs/sam_collect.log",
    benchmark:
        "logs/sam_collect.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=400,
        runtime=5,
    params:
        job=plan.job("sam_collect", "archive"),
    script:
        "../scripts/sam_collect.py"


rule sam_measure:
    input:
        plan.simulated("sam"),
    output:
        "sam/signals.nc",
    log:
        "logs/sam_measure.log",
    benchmark:
        "logs/sam_measure.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1500,
        runtime=20,
    params:
        job=plan.job("sam_measure", "archive", "include", "exclude", "traces", *SAM_MEASURING),
    script:
        "../scripts/sam_measure.py"


if SAM_CALIBRATION:

    rule sam_calibrate:
        input:
            plan.simulated("sam"),
        output:
            product="sam/calibration.nc",
            constants="sam/constants.yaml",
        log:
            "logs/sam_calibrate.log",
        benchmark:
            "logs/sam_calibrate.tsv"
        conda:
            ENVIRONMENT
        resources:
            mem_mb=1000,
            runtime=10,
        params:
            job=plan.job(
                "sam_calibrate", "calibration", "reading", "drift_correction", *SAM_MEASURING
            ),
        script:
            "../scripts/sam_calibrate.py"


rule sam_retrieve:
    input:
        signals="sam/signals.nc",
        level2="sam/level2.nc",
        calibration=SAM_CALIBRATION if plan.config.sam.constants == "derived" else [],
    output:
        scans="sam/scans.nc",
        results="sam/mixing_ratios.nc",
    log:
        "logs/sam_retrieve.log",
    benchmark:
        "logs/sam_retrieve.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        job=plan.job("sam_retrieve", *SAM_RETRIEVING),
    script:
        "../scripts/sam_retrieve.py"


rule sam_tabulate:
    input:
        level2="sam/level2.nc",
        scans="sam/scans.nc",
        results="sam/mixing_ratios.nc",
        calibration=SAM_CALIBRATION,
    output:
        **{name: f"sam/{name}.csv" for name in SAM_CSV},
        paper=SAM_TABLES,
        summary="sam/summary.json",
        checks="sam/checks.csv",
    log:
        "logs/sam_tabulate.log",
    benchmark:
        "logs/sam_tabulate.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=600,
        runtime=5,
    params:
        job=plan.job("sam_tabulate"),
    script:
        "../scripts/sam_tabulate.py"


rule sam_draw:
    input:
        products=lambda wildcards: SAM_FIGURE_INPUTS[wildcards.name],
        summary="sam/summary.json",
    output:
        **figure_files("sam"),
    log:
        "logs/sam_draw_{name}.log",
    benchmark:
        "logs/sam_draw_{name}.tsv"
    wildcard_constraints:
        name=figure_names("sam"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        job=plan.job("sam_draw"),
        caption=caption_of("sam"),
    script:
        "../scripts/sam_draw.py"
