import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter1d
from support import assert_cf_compliant

from ionmill.common.tables import write_csv
from ionmill.dfms.calibrate.step import calibrate
from ionmill.dfms.fit.step import fit_spectra
from ionmill.dfms.flag.locate import locate
from ionmill.dfms.flag.step import flag_spectra
from ionmill.dfms.model.gain import gaussian_smooth
from ionmill.dfms.read.archive import read_archive
from ionmill.dfms.settings import DfmsSettings
from ionmill.dfms.signal.gain_tables import find_gains, gain_model, gain_table, read_gains
from ionmill.errors import ConfigError, InputError
from ionmill.flags import count_flags
from ionmill.products import write_product
from ionmill.simulate.dfms import as_spectra, simulate
from ionmill.simulate.dfms_detector import pixel_gain, step_gain
from ionmill.simulate.dfms_effects import EFFECTS
from ionmill.simulate.dfms_mission import START, Mission, simulate_days

LEVEL2, LEVEL3 = (f"RO-C-ROSINA-{level}-SYNTHETIC-V2.0" for level in (2, 3))


def fitted(archive, **given):
    settings = DfmsSettings(archive=archive, **given)
    parts, _ = read_archive(archive)
    gains = find_gains(parts, settings)
    rates, left_out = fit_spectra(parts, gains, calibrate(parts, gains, settings), settings)
    return gains, flag_spectra(rates, locate(rates, settings), settings), left_out


def tables(folder):
    return {name: folder / f"{name}.csv" for name in ("gain_steps", "pixel_gain")}


def totals(rates):
    return rates.rate.sum("spectrum").sel(ion=["35Cl+", "H35Cl+", "37Cl+", "CS2+"])


@pytest.fixture(scope="module")
def by_tables(twins):
    return fitted(twins / "archive", **tables(twins))[1]


def test_level_3_alone_needs_no_gains(twins, by_tables):
    gains, rates, _ = fitted(twins / "archive" / LEVEL3)
    assert (gains.gain_source, set(by_tables.level.values), set(rates.level.values)) == (
        "level3",
        {2},
        {3},
    )
    # On the last day the MCP is so worn that division may bend a strong pair of peaks out of shape.
    is_last_day = rates.time > np.datetime64("2015-12-01")
    assert (rates.qc[~is_last_day] == 0).all()
    assert (rates.qc != 0).sum() == count_flags(rates.qc)["failed_fit"] <= 2
    assert "divided by the pixel gain" in rates.warnings
    np.testing.assert_allclose(totals(rates), totals(by_tables), rtol=0.015)


def test_gains_are_recovered_from_a_few_twins(twins, by_tables, tmp_path):
    shutil.copytree(twins / "archive", tmp_path / "archive")
    for index, path in enumerate(sorted((tmp_path / "archive" / LEVEL3).rglob("*.TAB"))):
        if index // 6 % 4:
            path.unlink()
    gains, rates, _ = fitted(tmp_path / "archive")
    assert (gains.gain_source, rates.sizes["spectrum"], int(rates.qc.max())) == ("recovered", 96, 0)
    np.testing.assert_allclose(totals(rates), totals(by_tables), rtol=0.001)
    elapsed = ((gains.time.values - START) // np.timedelta64(1, "D"))[:, None, None]
    row = np.arange(2)[:, None]
    np.testing.assert_allclose(
        gains.step_gain, step_gain(elapsed, row, gains.step.values), rtol=1e-3
    )
    np.testing.assert_allclose(
        gains.pixel_gain, pixel_gain(elapsed, row, gains.pixel.values), rtol=1e-3
    )
    # What is written out can be given as input.
    for name, path in zip(("step_gain", "pixel_gain"), tables(tmp_path).values(), strict=True):
        write_csv(gain_table(gains, name), path)
    np.testing.assert_allclose(read_gains(*tables(tmp_path).values()).pixel_gain, gains.pixel_gain)


DAMAGE = {
    "scaled": lambda counts: 1.3 * counts,
    "shifted": lambda counts: np.roll(counts, 2, axis=-1),
    "spike": lambda counts: counts + 4e5 * (np.arange(512) == 230),
    "zeroed": lambda counts: counts * (np.abs(np.arange(512) - 260) > 3),
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize(("every", "quality"), [(7, 3), (2, 0)])
def test_damaged_twins_are_outvoted_or_known_by_their_label(damage, every, quality):
    days = simulate_days(Mission(days=2, faults=False), 5)
    level2, level3 = as_spectra(days, 2), as_spectra(days, 3)
    settings = DfmsSettings(archive=".", source="recovered")
    sound = find_gains([level2, level3], settings)
    assert not sound.attrs.get("warnings")

    chosen = np.s_[1::every]
    level2.signal.values[chosen] = DAMAGE[damage](level2.signal.values[chosen])
    level2.label_quality.values[chosen] = quality
    gains = find_gains([level2, level3], settings)
    np.testing.assert_allclose(gains.step_gain, sound.step_gain, rtol=1e-3)
    np.testing.assert_allclose(gains.pixel_gain, sound.pixel_gain, rtol=5e-3)
    assert (
        "36 twins left out" in gains.calibration if quality == 0 else "11 twins" in gains.warnings
    )


def test_the_gains_of_each_source_are_cf(twins, tmp_path):
    parts, _ = read_archive(twins / "archive")
    for source in ("level2", "level3", "recovered"):
        gains = find_gains(parts, DfmsSettings(archive=twins, source=source, **tables(twins)))
        write_product(gains, tmp_path / f"{source}.nc", "gains")
    assert_cf_compliant(*tmp_path.iterdir())


def test_level_2_without_gains_names_the_three_ways(twins):
    with pytest.raises(ConfigError, match=r"gain_steps.*level 3 products alone.*twins"):
        fitted(twins / "archive" / LEVEL2)


def test_of_two_versions_the_later_is_used(twins, tmp_path):
    for version in ("V1.0", "V2.0"):
        shutil.copytree(twins / "archive" / LEVEL2, tmp_path / version)
    for path in (tmp_path / "V1.0").rglob("*.TAB"):
        path.write_bytes(path.read_bytes().replace(b"V2.0", b"V1.0"))
    _, rates, left_out = fitted(tmp_path, **tables(twins))
    assert {file[:4] for file in rates.file.values} == {"V2.0"}
    assert [file[:4] for file, reason in left_out if "repeats" in reason] == ["V1.0"] * 96


@pytest.mark.parametrize("name", ["gain_steps", "pixel_gain"])
@pytest.mark.parametrize("kept", [0.0, 0.05, 0.3, 0.5, 0.62, 0.9, 0.995])
def test_a_cut_table_gives_right_rates_or_an_error(twins, by_tables, tmp_path, name, kept):
    content = pd.read_csv(twins / f"{name}.csv").drop(columns="origin").to_csv(index=False)
    (tmp_path / "cut.csv").write_text(content[: int(kept * len(content))])
    try:
        rates = fitted(twins / "archive" / LEVEL2, **tables(twins) | {name: tmp_path / "cut.csv"})[
            1
        ]
    except InputError as error:
        assert error.path == str(tmp_path / "cut.csv")
    else:
        good = (rates.qc == 0) & (by_tables.rate > 10)
        assert np.nanmax(abs(rates.rate / by_tables.rate - 1).where(good)) < 0.03


def test_spectra_beyond_the_tables_are_flagged(twins, tmp_path):
    steps = pd.read_csv(twins / "gain_steps.csv")
    steps[(steps["step"] != 14) & (steps["time"] < "2015-07")].to_csv(
        tmp_path / "steps.csv", index=False
    )
    rates = fitted(
        twins / "archive" / LEVEL2, **tables(twins) | {"gain_steps": tmp_path / "steps.csv"}
    )[1]
    lacking = (rates.gain_step == 14) | (rates.time > np.datetime64("2015-08"))
    assert (
        count_flags(rates.qc)["no_gain"]
        == count_flags(rates.qc[lacking])["no_gain"]
        == 2 * lacking.sum()
    )
    assert "gain tables do not cover" in rates.warnings


def test_a_table_as_a_spreadsheet_saves_it(twins, tmp_path):
    table = pd.read_csv(twins / "gain_steps.csv", parse_dates=["time"]).rename(columns=str.title)
    text = table.assign(Row=table["Row"].str.lower()).to_csv(
        sep=";", decimal=",", index=False, date_format="%d.%m.%Y"
    )
    (tmp_path / "saved.csv").write_text(f"Verstärkung\r\n\r\n{text};;;\r\n", encoding="utf-16")
    assert read_gains(tmp_path / "saved.csv", None, "day_first").equals(
        read_gains(twins / "gain_steps.csv", None)
    )


def test_gains_recovered_from_one_day_do_not_hold_for_the_mission(twins, tmp_path):
    shutil.copytree(twins / "archive", tmp_path / "archive")
    for path in sorted((tmp_path / "archive" / LEVEL3).rglob("*.TAB"))[24:]:
        path.unlink()
    rates = fitted(tmp_path / "archive")[1]
    assert (rates.qc == 0).all("row").values.tolist() == [True] * 24 + [False] * 72


def test_tables_of_one_epoch_hold_throughout_with_a_warning(twins, tmp_path):
    for name, path in tables(tmp_path).items():
        pd.read_csv(twins / f"{name}.csv").query("time < '2014-09'").to_csv(path, index=False)
    rates = fitted(twins / "archive" / LEVEL2, **tables(tmp_path))[1]
    assert count_flags(rates.qc)["no_gain"] == 0
    assert "ageing is ignored" in rates.warnings


@pytest.fixture(scope="module")
def worn_by_step(tmp_path_factory):
    """m/z 34 is taken at step 14, which shows 0.6 of the wear."""
    folder = tmp_path_factory.mktemp("worn")
    mission = Mission(days=2, span_days=480, scans_per_day=2, effects=EFFECTS["wear by step"])
    simulate(folder, 3, replace(mission, faults=False), levels=(2, 3))
    return folder


@pytest.mark.parametrize("source", ["level2", "recovered", "written out"])
def test_each_group_of_steps_has_its_own_pixel_gain(worn_by_step, source, tmp_path):
    parts, _ = read_archive(worn_by_step / "archive")
    given = tables(worn_by_step) if source == "level2" else {}
    gains = find_gains(parts, DfmsSettings(archive=worn_by_step, **given))
    if source == "written out":
        for name, path in zip(("step_gain", "pixel_gain"), tables(tmp_path).values(), strict=True):
            write_csv(gain_table(gains, name), path)
        gains = find_gains(parts, DfmsSettings(archive=worn_by_step, **tables(tmp_path)))
    times, steps = np.full(4, START + np.timedelta64(480, "D")), np.array([13.0, 14, 15, 16])
    expected = pixel_gain(480, 1, np.arange(1, 513), np.array([[0.6], [0.6], [1], [1]]))
    model = gain_model(gains, "division")
    np.testing.assert_allclose(model.pixel_gain(times, 1, steps), expected, rtol=2e-3)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda table: table.rename(columns={"first_step": "step"}), "name the column"),
        (lambda table: table.query("row == 'A' or first_step == 1"), "only one row for the steps"),
        (lambda table: table.assign(first_step=14.5), "first_step is not a whole number"),
        (lambda table: table.drop(columns="first_step"), "a second gain for the same"),
    ],
)
def test_a_wrong_table_by_steps_is_refused(worn_by_step, tmp_path, change, reason):
    change(pd.read_csv(worn_by_step / "pixel_gain.csv")).to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(InputError, match=reason):
        read_gains(worn_by_step / "gain_steps.csv", tmp_path / "a.csv")


@pytest.mark.parametrize("variance", [0.3, 1.8, 9.0])
def test_smoothing_is_scipys(variance):
    values = np.random.default_rng(0).random((3, 512))
    expected = gaussian_filter1d(values, np.sqrt(variance), mode="nearest", truncate=8)
    np.testing.assert_allclose(gaussian_smooth(values, variance), expected, atol=1e-8)


def test_an_archive_of_another_duration_is_warned_of(twins):
    for usual, is_warned in ((20, False), (16, True)):
        settings = DfmsSettings(archive=twins, read={"usual_duration_s": usual}, **tables(twins))
        parts, _ = read_archive(twins / "archive" / LEVEL2, settings.read)
        warnings = find_gains(parts, settings).attrs.get("warnings", "")
        assert ("duration of 20 s, not 16 s" in warnings) == is_warned
