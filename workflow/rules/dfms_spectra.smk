# The rules that handle whole spectra: from the archive to ion rates.

from ionmill.workflow.dfms_plan import checked_periods, shares

DFMS_PERIODS = checked_periods(plan)
DFMS_SPECTRA = expand("dfms/spectra/{period}", period=DFMS_PERIODS)
DFMS_SHARES = shares(DFMS_PERIODS)
# The settings that decide how a readout becomes peak areas.
DFMS_FITTING = ("fit", "ions", "offset_pixels", "survey")


# The longest chain of the workflow starts here, so its rules go first.
rule dfms_read:
    input:
        plan.simulated("dfms"),
    output:
        directory("dfms/spectra/{period}"),
    log:
        "logs/dfms_read_{period}.log",
    benchmark:
        "logs/dfms_read_{period}.tsv"
    wildcard_constraints:
        period="[A-Za-z0-9-]+",
    priority: 1
    conda:
        ENVIRONMENT
    resources:
        mem_mb=600,
        runtime=30,
    params:
        job=plan.job("dfms_read", "archive", "read", unwatched=("archive",)),
        period=lambda wildcards: DFMS_PERIODS[wildcards.period],
    script:
        "../scripts/dfms_read.py"


rule dfms_find_gains:
    input:
        DFMS_SPECTRA,
    output:
        gains="dfms/gains.nc",
        step_gain="dfms/gain_steps.csv",
        pixel_gain="dfms/pixel_gain.csv",
    log:
        "logs/dfms_find_gains.log",
    benchmark:
        "logs/dfms_find_gains.tsv"
    priority: 1
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1000,
        runtime=20,
    params:
        job=plan.job(
            "dfms_find_gains",
            "gain_steps",
            "pixel_gain",
            "date_order",
            "source",
            "gain_epoch_days",
            "read",
            "offset_pixels",
        ),
    script:
        "../scripts/dfms_find_gains.py"


rule dfms_calibrate:
    input:
        spectra=DFMS_SPECTRA,
        gains="dfms/gains.nc",
    output:
        "dfms/calibration.nc",
    log:
        "logs/dfms_calibrate.log",
    benchmark:
        "logs/dfms_calibrate.tsv"
    priority: 1
    conda:
        ENVIRONMENT
    threads: 2
    resources:
        mem_mb=1500,
        runtime=20,
    params:
        job=plan.job("dfms_calibrate", *DFMS_FITTING),
    script:
        "../scripts/dfms_calibrate.py"


rule dfms_fit:
    input:
        spectra=lambda wildcards: expand(
            "dfms/spectra/{period}", period=DFMS_SHARES[wildcards.share]
        ),
        gains="dfms/gains.nc",
        calibration="dfms/calibration.nc",
    output:
        "dfms/shares/{share}.nc",
    log:
        "logs/dfms_fit_{share}.log",
    benchmark:
        "logs/dfms_fit_{share}.tsv"
    wildcard_constraints:
        share="[0-9]+",
    priority: 1
    conda:
        ENVIRONMENT
    resources:
        mem_mb=600,
        runtime=10,
    params:
        job=plan.job("dfms_fit", *DFMS_FITTING),
    script:
        "../scripts/dfms_fit.py"


rule dfms_collect:
    input:
        shares=expand("dfms/shares/{share}.nc", share=DFMS_SHARES),
        spectra=DFMS_SPECTRA,
        gains="dfms/gains.nc",
        calibration="dfms/calibration.nc",
    output:
        rates="dfms/fits.nc",
        rejected="dfms/rejected.csv",
        example="dfms/example_spectra.nc",
    log:
        "logs/dfms_collect.log",
    benchmark:
        "logs/dfms_collect.tsv"
    priority: 1
    conda:
        ENVIRONMENT
    resources:
        mem_mb=2500,
        runtime=20,
    params:
        job=plan.job("dfms_collect", "example_date", *DFMS_FITTING),
    script:
        "../scripts/dfms_collect.py"
