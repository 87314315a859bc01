import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import sample

from ionmill.common.provenance import rejections
from ionmill.errors import InputError
from ionmill.sam.read.archive import best_first, parse_name
from ionmill.sam.read.telemetry import read_telemetry
from ionmill.simulate.sam import MARS, write_experiment
from ionmill.simulate.sam_qms import Run

SHORT = Run(MARS, background_cycles=2, sample_cycles=3)
STEM = "sm25012f0045rdr1b_adir_qms_"
NOT_ATMOSPHERIC = "not an atmospheric experiment"
COLUMNS = "".join(
    f'OBJECT = COLUMN NAME = "{name}" COLUMN_NUMBER = {number} END_OBJECT\n'
    for number, name in enumerate(["AMU", "TIME", "COUNTS PER SECOND"], start=1)
)


def test_a_table_shorter_than_the_shared_label_says_is_rejected(lab, tmp_path):
    table = tmp_path / f"{STEM}massdtc_2.tab"
    table.write_text("12,100.0,5\n13,100.02,6\n")
    inner = f'^TABLE = ("{table.name.upper()}", 1) OBJECT = TABLE ROWS = 900 {COLUMNS} END_OBJECT'
    (tmp_path / f"{STEM}xxxxxxx_2.lbl").write_text(f"OBJECT = FILE {inner} END_OBJECT END")
    write_experiment(tmp_path, 25027, 77, SHORT, None)
    _, results, _ = lab.process(tmp_path)
    ((_, reason),) = rejections(results)
    assert "2 rows" in reason and "900" in reason and "cut short" in reason


def test_the_case_of_the_shared_label(lab):
    _, results, _ = lab.process(sample("cases/sam/shared_label"))
    ((_, reason),) = rejections(results)
    assert "1200 rows" in reason and "12816" in reason and "cut short" in reason


@pytest.mark.parametrize(
    "layout",
    [
        'OBJECT = FILE ^TABLE = ("{file}", 1) OBJECT = TABLE {table} END_OBJECT END_OBJECT\n',
        'OBJECT = FILE FILE_NAME = "{file}" OBJECT = TABLE {table} END_OBJECT END_OBJECT\n',
        '^{name}_TABLE = "{file}" OBJECT = {name}_TABLE {table} END_OBJECT\n',
    ],
)
def test_a_shared_label_gives_each_table_its_own_rows_and_columns(tmp_path, layout):
    table = tmp_path / f"{STEM}massdtc_2.tab"
    table.write_text("12,100.0,5\n13,100.02,6\n")
    parts = (
        layout.format(file=f"{STEM}{name}_2.tab".upper(), name=name, table=f"ROWS = {n} {COLUMNS}")
        for name, n in (("massbkg", 900), ("massdtc", 2))
    )
    (tmp_path / f"{STEM}xxxxxxx_3.lbl".upper()).write_text("".join(parts) + "END")
    assert read_telemetry(table).mz.values.tolist() == [12, 13]
    with pytest.raises(InputError, match="describes no table in"):
        read_telemetry(table.rename(table.with_name(f"{STEM}massdtc_1.tab")))


def test_every_form_of_a_name_is_known():
    names = [f"sm00123cxxxxrdr1a_adir_qms_massxxx_{version}.TAB" for version in "9_z0"]
    (ranked,) = best_first(parse_name(Path(name)) for name in names).values()
    assert [product.version for product in ranked] == list("_z09")


def test_the_parameters_are_kept_and_the_other_products_pass_silently(lab, tmp_path):
    (table,) = write_experiment(tmp_path, 25012, 45, SHORT, None)
    for name in (
        "paramsx_1.tab",
        "paramsx_2.tab",
        "massbkg_1.tab",
        "massbgs_1.tab",
        "notesxx_1.txt",
    ):
        table.with_name(STEM + name).write_text(f"Text of {name}\n")
    _, results, _ = lab.process(tmp_path)
    kept = f"data/eid25012/level1b/{STEM}paramsx_2.tab"
    assert json.loads(results.attrs["analysis_parameters"]) == {kept: "Text of paramsx_2.tab\n"}
    assert kept in results.attrs["inputs"] and not rejections(results)


def test_a_run_is_atmospheric_by_its_content_and_not_by_its_name(lab, tmp_path):
    random = np.random.default_rng(1)
    noble = replace(SHORT, gas={"CO2": 0.1, "Ar": 0.2, "N2": 0.05, "O2": 0.01, "CO": 0.01})
    write_experiment(tmp_path, 25117, 230, noble, random)
    write_experiment(tmp_path, 25395, 1599, SHORT, random, sequence="spyr")
    _, results, _ = lab.process(tmp_path)
    assert results.experiment.values.tolist() == [25395] and lab.pulls(results, MARS).max() < 3
    assert [why.split(":")[0] for _, why in rejections(results)] == [NOT_ATMOSPHERIC]


def test_real_pyrolysis_runs_are_not_taken_for_air(lab, tmp_path):
    write_experiment(tmp_path, 25395, 1599, SHORT, None)
    for number, real in ((25032, "level1a_excerpt/*fractional*"), (25033, "testbed/*")):
        copy = tmp_path / f"sm{number}f0085rdr1a_spyr_qms_massxxx_1.csv"
        shutil.copy(next(sample("real/sam").glob(real)), copy)
    _, results, _ = lab.process(tmp_path)
    assert results.experiment.values.tolist() == [25395]
    assert [why.split(":")[0] for _, why in rejections(results)] == [NOT_ATMOSPHERIC] * 2
