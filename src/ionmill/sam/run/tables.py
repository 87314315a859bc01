"""The tables and the summary of a SAM run."""

import pandas as pd
import xarray as xr

from ionmill.common.provenance import is_synthetic, rejections, with_provenance
from ionmill.common.summary import Summary
from ionmill.common.tables import Tables, labelled, rejected_table
from ionmill.sam.present import evidence_tables
from ionmill.sam.present.paper_tables import paper_tables
from ionmill.sam.present.summary import combined, summarise
from ionmill.sam.present.tables import experiment_table, interval_table, mixing_ratio_table
from ionmill.store import Store


def tables_of(store: Store) -> Tables:
    level2, scans, results = store["level2"], store["scans"], store["mixing_ratios"]
    calibration, releases = store.get("calibration", xr.Dataset()), store["evolved_gas"]
    ours = {
        "mixing_ratios": mixing_ratio_table(level2, results),
        "experiments": experiment_table(results),
        "intervals": interval_table(scans),
        "readings": evidence_tables.interpretations_table(results),
        "evidence": evidence_tables.evidence_table(results),
        "co2": evidence_tables.co2_table(results),
        "closure": evidence_tables.closure_table(level2, results),
        "detector": evidence_tables.detector_table(scans),
        "traces": evidence_tables.trace_table(scans),
    }
    papers = {f"tables/{name}": table for name, table in paper_tables(results, calibration).items()}
    return {
        **labelled(ours, is_synthetic(results)),
        # Simulated calibration runs mark the paper's tables, but not results that do not use them.
        **labelled(papers, is_synthetic(results) or is_synthetic(calibration)),
        **labelled(_evolved_gas_tables(store), is_synthetic(releases)),
        "rejected": rejected_table(rejections(level2, results, releases, calibration)),
    }


def _evolved_gas_tables(store: Store) -> Tables:
    thermograms, releases = store["thermograms"], store["evolved_gas"]
    if "counts" not in releases:
        columns = ["experiment", "mz", "peak_c", "start_c", "end_c", "counts", "error", "rebuilt"]
        return {
            "evolved_gas": pd.DataFrame(columns=columns),
            "evolved_gas_runs": pd.DataFrame(columns=["experiment", "releases"]),
        }
    from ionmill.sam.present.evolved_gas import release_table, run_table

    return {
        "evolved_gas": release_table(releases),
        "evolved_gas_runs": run_table(thermograms, releases),
    }


def summary_of(store: Store) -> Summary:
    products = [store["level2"], store["scans"], store["mixing_ratios"]]
    releases = store["evolved_gas"]
    parts = [summarise(*products)] if any(product.data_vars for product in products) else []
    if "counts" in releases:
        from ionmill.sam.present.evolved_gas import summarise_evolved_gas

        parts.append(summarise_evolved_gas(store["thermograms"], releases))
    return with_provenance(combined(*parts), *products, releases, store.get("calibration"))
