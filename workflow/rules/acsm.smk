from ionmill.acsm.settings.reading import ReadingSettings

ACSM_READING = [key for key in ReadingSettings.model_fields if key != "data"]
ACSM_SPECIATION = (
    "fragmentation",
    "transmission",
    "transmission_curve",
    "airbeam_correction",
    "flow_ccs",
    "random_errors",
)

# The products that only some configurations have, as named input.
ACSM_CALIBRATION = {"calibration": "acsm/calibration.nc"} if plan.config.acsm.calibration else {}
ACSM_SWITCHING = {"switching": "acsm/switching.nc"} if plan.config.acsm.valve_switching else {}

ACSM_FIGURE_INPUT = {
    "time_series": {"species": "acsm/species.nc"},
    "composition": {"species": "acsm/species.nc"},
    "daily_cycles": {"species": "acsm/species.nc"},
    "organics": {"species": "acsm/species.nc", "matrix": "acsm/pmf/organics.nc"},
    "valve_trace": ACSM_SWITCHING,
    "salt_cycles": ACSM_SWITCHING,
    "voltage_cycles": ACSM_SWITCHING,
    "corrected_chloride": {"species": "acsm/species.nc"},
    "diagnosis": {"species": "acsm/species.nc", "diagnosis": "acsm/diagnosis.nc"},
    "calibration": ACSM_CALIBRATION,
}


if plan.config.simulate:

    rule acsm_simulate:
        output:
            directory("simulated/acsm"),
        log:
            "logs/acsm_simulate.log",
        benchmark:
            "logs/acsm_simulate.tsv"
        conda:
            ENVIRONMENT
        resources:
            mem_mb=500,
            runtime=5,
        params:
            job=plan.job("acsm_simulate"),
            seed=plan.config.simulate.seed,
        script:
            "../scripts/acsm_simulate.py"


rule acsm_read:
    input:
        plan.simulated("acsm"),
    output:
        runs="acsm/runs.nc",
        conflicts="acsm/conflicts.csv",
    log:
        "logs/acsm_read.log",
    benchmark:
        "logs/acsm_read.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=3000,
        runtime=30,
    params:
        job=plan.job("acsm_read", "data", *ACSM_READING),
    script:
        "../scripts/acsm_read.py"


if ACSM_CALIBRATION:

    rule acsm_calibrate:
        input:
            plan.simulated("acsm"),
            runs=[] if plan.config.acsm.calibration.spectra else "acsm/runs.nc",
        output:
            **ACSM_CALIBRATION,
            each="acsm/calibrations.csv",
            table=paper_table("acsm", "calibration"),
        log:
            "logs/acsm_calibrate.log",
        benchmark:
            "logs/acsm_calibrate.tsv"
        conda:
            ENVIRONMENT
        resources:
            mem_mb=1500,
            runtime=10,
        params:
            job=plan.job(
                "acsm_calibrate", "calibration", "rie", "periods", *ACSM_READING, *ACSM_SPECIATION
            ),
        script:
            "../scripts/acsm_calibrate.py"


if ACSM_SWITCHING:

    rule acsm_fit_switching:
        input:
            plan.simulated("acsm"),
        output:
            **ACSM_SWITCHING,
            each="acsm/switching.csv",
            table=paper_table("acsm", "switching"),
        log:
            "logs/acsm_fit_switching.log",
        benchmark:
            "logs/acsm_fit_switching.tsv"
        conda:
            ENVIRONMENT
        resources:
            mem_mb=1000,
            runtime=10,
        params:
            job=plan.job("acsm_fit_switching", "valve_switching"),
        script:
            "../scripts/acsm_fit_switching.py"


rule acsm_quantify:
    input:
        **ACSM_CALIBRATION,
        runs="acsm/runs.nc",
    output:
        species="acsm/species.nc",
        each="acsm/species.csv",
        matrix="acsm/pmf/organics.nc",
        table=paper_table("acsm", "table1"),
    log:
        "logs/acsm_quantify.log",
    benchmark:
        "logs/acsm_quantify.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=2500,
        runtime=10,
    params:
        job=plan.job(
            "acsm_quantify",
            *ACSM_SPECIATION,
            "timezone",
            "date_order",
            "rie_chl_revised",
            "rie_chl_revised_error",
            "collection_efficiency",
            "composition_limit",
            "response_factor",
            "ionization_efficiency",
            "rie",
            "periods",
            "exported",
            "calibration",
            "limits",
            "excluded",
            "filter_periods",
            "local_timezone",
            "pmf",
        ),
    script:
        "../scripts/acsm_quantify.py"


rule acsm_export_pmf:
    input:
        matrix="acsm/pmf/organics.nc",
    output:
        "acsm/pmf/organics.csv",
        "acsm/pmf/errors.csv",
        "acsm/pmf/weighted_errors.csv",
        "acsm/pmf/organics.itx",
        "acsm/pmf/columns.csv",
        "acsm/pmf/left_out.csv",
    log:
        "logs/acsm_export_pmf.log",
    benchmark:
        "logs/acsm_export_pmf.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        job=plan.job("acsm_export_pmf"),
    script:
        "../scripts/acsm_export_pmf.py"


rule acsm_diagnose:
    input:
        **ACSM_CALIBRATION,
        **ACSM_SWITCHING,
        runs="acsm/runs.nc",
        species="acsm/species.nc",
        matrix="acsm/pmf/organics.nc",
    output:
        hour=multiext("acsm/hourly", ".nc", ".csv"),
        day=multiext("acsm/daily", ".nc", ".csv"),
        cycles="acsm/daily_cycles.csv",
        files="acsm/files.csv",
        diagnosis="acsm/diagnosis.nc",
        summary="acsm/summary.json",
        checks="acsm/checks.csv",
        rejected="acsm/rejected.csv",
        findings=paper_table("acsm", "diagnosis"),
        statistics=paper_table("acsm", "statistics"),
    log:
        "logs/acsm_diagnose.log",
    benchmark:
        "logs/acsm_diagnose.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        job=plan.job("acsm_diagnose", "limits"),
    script:
        "../scripts/acsm_diagnose.py"


rule acsm_draw:
    input:
        unpack(lambda wildcards: ACSM_FIGURE_INPUT[wildcards.name]),
        summary="acsm/summary.json",
    output:
        **figure_files("acsm"),
    log:
        "logs/acsm_draw_{name}.log",
    benchmark:
        "logs/acsm_draw_{name}.tsv"
    wildcard_constraints:
        name=figure_names("acsm"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        job=plan.job("acsm_draw"),
        caption=caption_of("acsm"),
    script:
        "../scripts/acsm_draw.py"


PRODUCTS += [
    *rules.acsm_read.output,
    *(rules.acsm_calibrate.output if ACSM_CALIBRATION else []),
    *(rules.acsm_fit_switching.output if ACSM_SWITCHING else []),
    *rules.acsm_quantify.output,
    *rules.acsm_export_pmf.output,
    *rules.acsm_diagnose.output,
]
