"""The tables and the summary of a SAM run."""

import xarray as xr

from ionmill.common.provenance import is_synthetic, rejections, with_provenance
from ionmill.common.summary import Summary
from ionmill.common.tables import Tables, labelled, rejected_table
from ionmill.sam.present import evidence_tables
from ionmill.sam.present.paper_tables import paper_tables
from ionmill.sam.present.summary import summarise
from ionmill.sam.present.tables import experiment_table, interval_table, mixing_ratio_table
from ionmill.store import Store


def tables_of(store: Store) -> Tables:
    level2, scans, results = store["level2"], store["scans"], store["mixing_ratios"]
    calibration = store.get("calibration", xr.Dataset())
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
        "rejected": rejected_table(rejections(level2, results, calibration)),
    }


def summary_of(store: Store) -> Summary:
    products = [store["level2"], store["scans"], store["mixing_ratios"]]
    return with_provenance(summarise(*products), *products, store.get("calibration"))
