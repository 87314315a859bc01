"""The same three invented runs, written in each known format. Each function fills a folder."""

import netCDF4
import numpy as np
import pandas as pd

from tests.formats.igor_files import igor_text

END = pd.date_range("2022-07-14 08:10", periods=3, freq="10min")
START = END - pd.Timedelta("10min")
IGOR_END = (END - pd.Timestamp("1904-01-01")).total_seconds().to_numpy()
SPECIES = {
    "Org": [6.5, 7.25, 8.0],
    "NO3": [1.5, 1.75, 1.25],
    "SO4": [2.5, 2.25, 2.0],
    "NH4": [1.25, 1.5, 1.0],
    "Chl": [0.125, -0.0625, 0.25],
}
#: The zone of the stations' clocks, two hours ahead of UTC in July.
ZONE = "Europe/Warsaw"
LOCAL = pd.Timedelta("2h")
#: The organics that Allan's table derives from those at other m/z.
RELATIONS = {
    18: {44: 1},
    17: {44: 0.25},
    16: {44: 0.04},
    30: {29: 0.022},
    48: {62: 0.5},
    64: {50: 0.5, 78: 0.5},
    65: {51: 0.5, 79: 0.5},
    80: {94: 0.75},
    81: {67: 0.5, 95: 0.5},
    98: {84: 0.5, 112: 0.5},
}


def named(*names):
    return dict(zip(names, SPECIES.values(), strict=True))


def table(path, columns, **options):
    pd.DataFrame(columns).to_csv(path, index=False, **options)
    return path


def nasa_ames(time, variables, rows, day="2022 07 14", scales=None, missing=None, comments=()):
    """The text of a file of format 1001. The numbers of its header are parted as those of `day`."""
    mark = ", " if "," in day else " "
    count = len(variables)
    lines = [
        "Doe, Jo",
        "Institute",
        "ACSM",
        "Campaign",
        f"1{mark}1",
        f"{day}{mark}{day}",
        "0",
        time,
    ]
    lines += [
        str(count),
        scales or mark.join(["1"] * count),
        missing or mark.join(["9999"] * count),
    ]
    lines += [*variables, "0", str(len(comments)), *comments]
    body = [row if isinstance(row, str) else mark.join(map(str, row)) for row in rows]
    return "\n".join([f"{len(lines) + 1}{mark}1001", *lines, *body]) + "\n"


def netcdf(path, variables, **attributes):
    """`variables` are (dimensions, values, attributes) by path. Values are stored as they are."""
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts(attributes)
        for place, (dimensions, values, own) in variables.items():
            folder, _, name = place.rpartition("/")
            group, values = file.createGroup(folder) if folder else file, np.asarray(values)
            for dimension, size in zip(dimensions.split(), values.shape, strict=True):
                # A coordinate variable has its dimension in its own group.
                owner = group if dimension == name else file
                if dimension not in {*group.dimensions, *owner.dimensions}:
                    owner.createDimension(dimension, size)
            own = dict(own)
            fill = own.pop("_FillValue", None)
            variable = group.createVariable(name, values.dtype, dimensions.split(), fill_value=fill)
            variable.set_auto_maskandscale(False)
            variable[...] = values
            variable.setncatts(own)
    return path


def acsm_local(folder):
    """The dates are month first."""
    clocks = {"acsm_local_time": END + LOCAL, "acsm_utc_time": END}
    columns = SPECIES | {"RF": 3.5e-11, "Airbeam": 9e-8, "VapT": 605} | clocks
    return table(folder / "local.csv", columns, date_format="%m/%d/%Y %H:%M")


def actris(folder, **others):
    columns = {"ACSM_time": END} | named("OM", "NO3", "SO4", "NH4", "Cl")
    columns |= {"IE_NO3": 3.5e-11, "RIE_OM": 1.4, "CE": 0.5} | others
    return table(folder / "ABC_ACSM-9_2022.txt", columns, sep="\t", date_format="%Y/%m/%d %H:%M:%S")


def arm(folder, **changes):
    """Bit 1 is for a value below `valid_min`, bit 2 for a fault, and bit 3 for a doubt."""
    midnight, seconds = "seconds since 2022-07-14 00:00:00 0:00", 29400.0 + 600 * np.arange(3)
    variables = {
        "base_time": ("", np.int32(1657756800), {"units": "seconds since 1970-1-1 0:00:00 0:00"}),
        "time_offset": ("time", seconds, {"units": midnight}),
        "time": ("time", seconds, {"units": midnight, "bounds": "time_bounds"}),
        "time_bounds": ("time bound", seconds[:, None] + [-600, 0], {}),
    }
    limits = {"units": "ug/m^3", "valid_min": np.float32(0), "valid_max": np.float32(7.5)}
    for name, values in named(
        "total_organics", "nitrate", "sulfate", "ammonium", "chloride"
    ).items():
        variables[name] = ("time", np.float32(values), limits)
        variables[f"qc_{name}"] = ("time", np.int32(np.less(values, 0)), {})
    tests = {1: ("Value is less than the valid_min.", "Bad"), 2: ("Valve stuck.", "Bad")}
    tests[3] = ("Value jumps.", "Indeterminate")
    shared = {f"qc_bit_{bit}_description": test[0] for bit, test in tests.items()}
    shared |= {f"qc_bit_{bit}_assessment": test[1] for bit, test in tests.items()}
    variables = {name: each for name, each in (variables | changes).items() if each}
    return netcdf(folder / "xyzaosacsmM1.b1.nc", variables, **shared)


def ascent(folder, **others):
    names = (f"{name}_ug_m3" for name in ("organics", "nitrate", "sulfate", "ammonium", "chloride"))
    columns = {"site_code": "X", "sample_datetime_UTC": START} | named(*names) | {"qc_outcome": 1}
    return table(folder / "site.csv", columns | others, date_format="%Y-%m-%dT%H:%M:%SZ")


def ebas(folder, flags=(0, 0, 0), first="pressure, hPa", volume=("273.15K", "1013.25hPa")):
    """One flag column follows the first variable and the organics, and one the other species."""
    days = [(time - pd.Timestamp("2022-01-01")) / pd.Timedelta("1D") for time in (START, END)]
    components = ["organic_mass", "nitrate", "sulphate_total", "ammonium", "chloride"]
    lines = [f"{name}, ug/m3, Statistics=arithmetic mean" for name in components]
    lines[1:1] = ["organic_mass, ug/m3, Statistics=uncertainty", "numflag organic_mass, no unit"]
    organics, *others = SPECIES.values()
    columns = [*np.round(days, 6), [3.25] * 3, organics, [0.5] * 3, flags, *others, [0] * 3]
    comments = ["Data definition: EBAS_1.1", f"Volume std. temperature: {volume[0]}"]
    text = nasa_ames(
        "days from file reference point",
        ["end_time of measurement, days from the file reference point", first, *lines, "numflag"],
        zip(*columns, strict=True),
        day="2022 01 01",
        comments=[*comments, f"Volume std. pressure: {volume[1]}"],
    )
    (path := folder / "XX0001R.lev1.nas").write_text(text)
    return path


def generic(folder):
    return table(folder / "station.csv", {"Date (UTC)": END} | SPECIES)


def icartt(folder):
    seconds = [(time - pd.Timestamp("2022-07-14")).total_seconds() for time in (START, END)]
    variables = ["Time_Stop, seconds", *(f"{name}_ACSM, ug sm-3" for name in SPECIES)]
    rows = zip(*seconds, *SPECIES.values(), strict=True)
    text = nasa_ames("Time_Start, seconds", variables, rows, day="2022, 07, 14")
    (path := folder / "ACSM_Ground_20220714_R0.ict").write_text(text)
    return path


def sofi(folder, **others):
    shares = np.outer(SPECIES["Org"], [0.25, 0.25, 0.5])
    waves = {"Org_Specs": shares, "OrgSpecs_err": shares / 10, "amus": [29, 43, 44]}
    waves |= {"acsm_utc_time": IGOR_END} | SPECIES | others
    (path := folder / "rt.itx").write_text(igor_text(waves))
    return path


def tof_native(folder, **others):
    days = [(time - pd.Timestamp("2021-12-31")) / pd.Timedelta("1D") for time in (START, END)]
    columns = {"Year": 2022, "Start_DOY": days[0], "Stop_DOY": days[1], "Status": 0} | SPECIES
    columns |= {"RIE_SO4": 0.75, "CE": 0.5, "IE_ionspg": 160, "ABref": 2e5, "AB_total": 1.6e5}
    columns |= {"Flow_ccs": 1.25} | others
    return table(folder / "2022_07_14_ACSM_nativeData.txt", columns, lineterminator="\r")


def tof_real_time(folder):
    """The text has its time to eight digits, which the seconds in its name refine."""
    difference = 40.0 * (np.arange(1, 101) == 36)
    for run, clock in enumerate((END + LOCAL).strftime("%Y-%m-%d_%H_%M_%S")):
        (folder / f"{clock}.itx").write_text(igor_text({f"'Mx_Diff_{clock}'": difference}))
        columns = {"TimePoint": [f"{IGOR_END[run] + 100:.7e}"]}
        table(folder / f"{clock}.txt", columns | {n: v[run] for n, v in SPECIES.items()}, sep="\t")
    return folder / f"{clock}.txt"


def tofware(folder):
    options = {"date_format": "%d.%m.%Y %H:%M:%S"}
    meta = {"t_base": START + LOCAL, "ABRefWave": 1.5e5, "ABsamp": [1.4e5, 1.3e5, 1.2e5]}
    table(folder / "meta.txt", meta, sep="\t", **options)
    columns = {"t_start_Buf": START + LOCAL} | named(*(f"{name}_11000" for name in SPECIES))
    return table(folder / "timeseries.txt", columns, **options)


WRITERS = [acsm_local, actris, arm, ascent, ebas, generic, icartt, sofi]
WRITERS += [tof_native, tof_real_time, tofware]
