import shutil

import numpy as np
import pytest
import spiceypy
import xarray as xr
from support import sample

from ionmill.dfms.flag.locate import locate
from ionmill.dfms.settings import DfmsSettings
from ionmill.errors import InputError

ROSETTA, COMET, SUN = -226, 1000012, 10
META_KERNEL = """KPL/MK
KERNELS_TO_LOAD = ( 'only a comment' )
\\begindata
PATH_VALUES = ( 'ker+' 'nels' )
PATH_SYMBOLS = ( 'K' )
KERNELS_TO_LOAD = ( '$K/time.tls', '$K/clock.tsc' '$K/frames.tf'
                    '$K/comet.bsp' )
KERNELS_TO_LOAD += ( '$K/orbit.bsp' '$K/attitude.bc' )
\\begintext
"""
# No leap second but the last before the mission, a clock of whole seconds, and DFMS along +Z.
TEXT_KERNELS = {
    "time.tls": """DELTET/DELTA_T_A = 32.184
DELTET/K = 0
DELTET/EB = 0
DELTET/M = ( 0 0 )
DELTET/DELTA_AT = ( 35 @2012-JUL-1 36 @2015-JUL-1 )""",
    "clock.tsc": """SCLK_DATA_TYPE_226 = 1
SCLK01_N_FIELDS_226 = 1
SCLK01_MODULI_226 = 1E10
SCLK01_OFFSETS_226 = 0
SCLK01_OUTPUT_DELIM_226 = 1
SCLK_PARTITION_START_226 = 0
SCLK_PARTITION_END_226 = 1E10
SCLK01_COEFFICIENTS_226 = ( 0 0 1 )""",
    "frames.tf": """FRAME_ROS_ROSINA_DFMS = -226000
FRAME_-226000_NAME = 'ROS_ROSINA_DFMS'
FRAME_-226000_CLASS = 3
FRAME_-226000_CLASS_ID = -226000
FRAME_-226000_CENTER = -226""",
}
REAL_KERNELS = {
    "time.tls": "naif0012.tls",
    "clock.tsc": "ROS_160929_STEP.TSC",
    "frames.tf": "ROS_V38.TF",
    "comet.bsp": "CORB_DV_141_01_______00212.BSP",
}


def located(times, geometry, **settings):
    times = np.array(times, dtype="datetime64[us]")
    rates = xr.Dataset(
        {"label_distance": ("spectrum", np.full(len(times), 77.0))}, {"time": ("spectrum", times)}
    )
    return locate(rates, DfmsSettings(archive=".", geometry=geometry, **settings))


def write_resting_body(path, body, centre, position):
    """It stays at a position, in km, for the days around 2015-08-13."""
    times, states = [4.926e8, 4.929e8], [[*position, 0, 0, 0]] * 2
    handle = spiceypy.spkopn(str(path), "test", 0)
    spiceypy.spkw09(handle, body, centre, "J2000", *times, "test", 1, 2, states, times)
    spiceypy.spkcls(handle)


@pytest.fixture(scope="module")
def meta_kernel(tmp_path_factory):
    (kernels := tmp_path_factory.mktemp("spice") / "données 1" / "kernels").mkdir(parents=True)
    for name, text in TEXT_KERNELS.items():
        (kernels / name).write_text(f"\\begindata\n{text}\n")
    write_resting_body(kernels / "comet.bsp", COMET, SUN, [1e8, -1.5e8, 4e7])
    return with_rosetta(kernels)


def with_rosetta(kernels):
    """A meta-kernel with Rosetta 30 km sunward of the comet. It looks 12° past the comet until noon
    on 2015-08-13, and 40° past it until 18:00."""
    for path in kernels.iterdir():
        spiceypy.furnsh(str(path))
    start, noon, evening = (spiceypy.str2et(f"2015-08-13T{hour}:00") for hour in ("00", 12, 18))
    sunward = spiceypy.vhat(spiceypy.spkgps(SUN, noon, "J2000", COMET)[0])
    write_resting_body(kernels / "orbit.bsp", ROSETTA, COMET, 30 * sunward)
    handle = spiceypy.ckopn(str(kernels / "attitude.bc"), "test", 0)
    sideways = spiceypy.vhat(np.cross(sunward, [0, 0, 1]))
    for angle, times in ((12, (start, noon)), (40, (noon, evening))):
        z_axis = -sunward * np.cos(np.radians(angle)) + sideways * np.sin(np.radians(angle))
        quaternion = spiceypy.m2q(spiceypy.twovec(z_axis, 3, sideways, 1))
        ticks = [spiceypy.sce2c(ROSETTA, time) for time in times]
        spiceypy.ckw03(
            handle,
            *ticks,
            -226000,
            "J2000",
            True,
            "test",
            2,
            ticks,
            [quaternion] * 2,
            np.zeros((2, 3)),
            1,
            ticks[:1],
        )
    spiceypy.ckcls(handle)
    spiceypy.kclear()
    path = kernels.with_name("rosetta.tm")
    path.write_text(META_KERNEL, encoding="utf-8-sig", newline="\r\n")
    return path


def test_spice_gives_the_written_angles(meta_kernel):
    times = [
        f"2015-08-{time}" for time in ("13T11:00", "13T12:10", "13T13:00", "13T20:00", "20T00:00")
    ]
    geometry = located(times, meta_kernel)
    np.testing.assert_allclose(geometry.off_pointing, [12, 40, 40, np.nan, np.nan], atol=1e-6)
    np.testing.assert_allclose(geometry.solar_aspect, [168, 140, 140, np.nan, np.nan], atol=0.05)
    np.testing.assert_allclose(geometry.solar_aspect_change[:3], [0, 28, 0], atol=0.05)
    np.testing.assert_allclose(geometry.distance, [30, 30, 30, 30, 77])
    assert spiceypy.ktotal("ALL") == 0


def test_the_real_frames_clock_and_orbit_give_them_too(tmp_path):
    (kernels := tmp_path / "kernels").mkdir()
    for ours, theirs in REAL_KERNELS.items():
        shutil.copyfile(sample("real/spice") / theirs, kernels / ours)
    geometry = located(["2015-08-13T11:00", "2015-08-13T13:00"], with_rosetta(kernels))
    np.testing.assert_allclose(geometry.off_pointing, [12, 40], atol=1e-6)
    np.testing.assert_allclose(geometry.solar_aspect, [168, 140], atol=0.05)


def test_the_boresight_is_a_setting(meta_kernel):
    geometry = located(["2015-08-13T11:00"], meta_kernel, pointing={"boresight": [0, 0, -2]})
    assert geometry.off_pointing.item() == pytest.approx(168)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("orbit.bsp", "other.bsp", "lists .*other.bsp, which does not exist"),
        (" '$K/attitude.bc'", "", "pointing at no spectrum's time. SPICE says: .*ROS_"),
        ("PATH_SYMBOLS", "SYMBOLS", "PATH_SYMBOLS"),
        ("orbit.bsp", "cut.bsp", "cut.bsp|no spectrum's time"),
    ],
)
def test_faulty_kernels_are_named(meta_kernel, old, new, message):
    kernels = meta_kernel.with_name("kernels")
    (kernels / "cut.bsp").write_bytes((kernels / "orbit.bsp").read_bytes()[:1500])
    (changed := meta_kernel.with_name("changed.tm")).write_text(META_KERNEL.replace(old, new))
    with pytest.raises(InputError, match=message):
        located(["2015-08-13T11:00"], changed)


def test_a_table_is_interpolated_but_not_across_gaps(tmp_path):
    (table := tmp_path / "geometry.csv").write_text(
        "time,distance_km,off_pointing_deg,solar_aspect_deg\n"
        "2015-01-01T01:00,30,8,70\n2015-01-01T00:00,20,4,50\n2015-01-01T05:00,40,1,70\n"
    )
    geometry = located(
        [f"2015-01-01T{time}" for time in ("00:30", "03:00", "05:00", "05:01")], table
    )
    np.testing.assert_allclose(geometry.off_pointing, [6, np.nan, 1, np.nan])
    np.testing.assert_allclose(geometry.distance, [25, 77, 40, 77])
    assert geometry.solar_aspect_change[0] == pytest.approx(10)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("01:00,-999,1,70", "distance_km cannot be -999"),
        ("00:00,21,4,50", "a second, different row"),
    ],
)
def test_fill_values_and_conflicts_are_errors(tmp_path, row, message):
    (table := tmp_path / "geometry.csv").write_text(
        f"time,distance_km,off_pointing_deg,solar_aspect_deg\n2015-01-01T00:00,20,4,50\n2015-01-01T{row}\n"
    )
    with pytest.raises(InputError, match=f"line 3: {message}"):
        located(["2015-01-01T00:30"], table)


def test_without_geometry_the_skipped_cuts_are_said():
    geometry = located(["2015-01-01"], None)
    assert "pointing" in geometry.corrections_skipped
    assert geometry.distance.item() == 77
