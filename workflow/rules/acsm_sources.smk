# Included by acsm.smk, for a configuration with `acsm.sources`.
SOURCES = ACSM.sources
SOURCES_INPUT = [path for path in ACSM_PRODUCTS if path.endswith(".nc")]
SOURCES_CHUNKS = [f"{chunk:03}" for chunk in range(SOURCES.jobs if SOURCES.window_days else 0)]
SOURCES_PRODUCTS = [
    *named("acsm/sources", "nc", "sources", "factor_scan"),
    *named("acsm/sources", "csv", "shares", "profiles", "series", "seasons", "daily_cycles"),
    *named("acsm/sources", "csv", "profile_ranges", "series_ranges", "tracers"),
    *named("acsm/sources", "csv", "windows", "criteria", "factor_scan"),
]
for chunk in SOURCES_CHUNKS:
    plan.stamp("acsm_roll", "sources", chunk=chunk)


rule acsm_roll:
    input:
        SOURCES_INPUT,
        plan.file("acsm/.records/stamps/acsm_roll_{chunk}"),
    output:
        plan.file("acsm/chunks/{chunk}.nc"),
    log:
        plan.file("logs/acsm_roll_{chunk}.log"),
    benchmark:
        plan.file("logs/acsm_roll_{chunk}.tsv")
    wildcard_constraints:
        chunk="[0-9]+",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=lambda wildcards, attempt: attempt * acsm_megabytes(ACSM.data),
        runtime=lambda wildcards, attempt: attempt * 120,
    params:
        script=plan.script("acsm_roll"),
    shell:
        RUN_SCRIPT


rule acsm_apportion:
    input:
        SOURCES_INPUT,
        named("acsm/chunks", "nc", *SOURCES_CHUNKS),
        plan.stamp("acsm_apportion", "sources"),
    output:
        SOURCES_PRODUCTS,
        ACSM_SUMMARY,
    log:
        plan.file("logs/acsm_apportion.log"),
    benchmark:
        plan.file("logs/acsm_apportion.tsv")
    conda:
        ENVIRONMENT
    threads: 4
    resources:
        mem_mb=lambda wildcards, attempt: attempt * acsm_megabytes(ACSM.data),
        runtime=lambda wildcards, attempt: attempt * 60,
    params:
        script=plan.script("acsm_apportion"),
    shell:
        RUN_SCRIPT
