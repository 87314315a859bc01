import shutil

import numpy as np
import pytest
import spiceypy
import xarray as xr
from support import sample

from ionmill.dfms.flag.locate import locate
from ionmill.dfms.settings import DfmsSettings
from ionmill.errors import InputError

ROSETTA, COMET = -226, 1000012
META_KERNEL = """KPL/MK
KERNELS_TO_LOAD = ( 'only a comment' )
\\begindata
PATH_VALUES = ( 'ker+' 'nels' )
PATH_SYMBOLS = ( 'K' )
KERNELS_TO_LOAD = ( '$K/naif0012.tls', '$K/ROS_160929_STEP.TSC' '$K/ROS_V38.TF'
                    '$K/CORB_DV_141_01_______00212.BSP' )
KERNELS_TO_LOAD += ( '$K/orbit.bsp' '$K/attitude.bc' )
\\begintext
"""


def located(times, geometry, **settings):
    times = np.array(times, dtype="datetime64[us]")
    rates = xr.Dataset(
        {"label_distance": ("spectrum", np.full(len(times), 77.0))}, {"time": ("spectrum", times)}
    )
    return locate(rates, DfmsSettings(archive=".", geometry=geometry, **settings))


@pytest.fixture(scope="module")
def meta_kernel(tmp_path_factory):
    """The real kernels, with Rosetta 30 km sunward of the comet. It looks 12° past the comet until
    noon on 2015-08-13, and 40° past it until 18:00."""
    folder = tmp_path_factory.mktemp("spice") / "données 1"
    kernels = shutil.copytree(
        sample("real/spice"), folder / "kernels", copy_function=shutil.copyfile
    )
    kernels.chmod(0o755)
    for path in kernels.iterdir():
        spiceypy.furnsh(str(path))
    start, noon, evening, end = (
        spiceypy.str2et(f"2015-08-{time}")
        for time in ("13T00:00", "13T12:00", "13T18:00", "14T00:00")
    )
    to_sun = spiceypy.spkgps(10, noon, "J2000", COMET)[0]
    assert np.linalg.norm(to_sun) / 149_597_870.7 == pytest.approx(1.243, abs=5e-4)
    sunward = to_sun / np.linalg.norm(to_sun)
    handle = spiceypy.spkopn(str(kernels / "orbit.bsp"), "test", 0)
    spiceypy.spkw09(
        handle,
        ROSETTA,
        COMET,
        "J2000",
        start,
        end,
        "test",
        1,
        2,
        [[*30 * sunward, 0, 0, 0]] * 2,
        [start, end],
    )
    spiceypy.spkcls(handle)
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
    (folder / "rosetta.tm").write_text(META_KERNEL, encoding="utf-8-sig", newline="\r\n")
    return folder / "rosetta.tm"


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
