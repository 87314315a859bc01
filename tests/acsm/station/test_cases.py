"""Other people's layouts, with the values that they must give."""

import numpy as np
import pytest
from support import sample

from ionmill import acsm


def test_the_station_cases():
    def run(name, **keys):
        return acsm.process(data=sample(f"cases/station/{name}"), timezone="UTC", **keys)

    hour = run("one_species_invalid", time_stamp="end").hourly.sel(time="2023-05-18T11:00")
    assert [float(hour[name]) for name in ("Org", "NO3", "SO4", "n")] == [3.5, 2, 3, 6]
    assert np.isnan(hour["NH4"])

    species = run("ascent_site_flags", time_stamp="start").species
    assert np.flatnonzero(species["Org_qc"]).tolist() == [3]

    species = run("ascent_l2_start").species.isel(time=0)
    assert species["time"] == np.datetime64("2023-05-18T11:00")
    assert float(species["f44"]) == pytest.approx(0.15)

    species = run("ebas_netcdf").species
    assert species["time"][0] == np.datetime64("2019-03-01T01:00")
    first = [float(species[name][0]) for name in ("Org", "NO3", "SO4", "NH4", "Chl")]
    assert first == pytest.approx([1, 2, 3, 1.7, 0.1], rel=1e-3)
    assert (species.sizes["time"], np.flatnonzero(species["qc"]).tolist()) == (24, [2])

    period = {"start": "2024-01-01", "ionization_efficiency": 238.85, "airbeam_reference": 117359}
    results = run("airbeam_reference", exported={"ionization_efficiency": 183.1}, periods=[period])
    assert results.species["Org"].values == pytest.approx(0.516635, abs=1e-6)

    species = run("logbook_file", logbook=sample("cases/station/logbook_file/log.csv")).species
    assert species["Org_flag"].values.tolist() == [0, 459, 0]

    species = run("dryer_log", external=sample("cases/station/dryer_log/dryer.txt")).species
    assert species["Org_flag"].values.tolist() == [0, 640, 0] and not species["qc"].any()

    assert run("half_written_row").species["Org"].dropna("time").values.tolist() == [12.31, 12.44]
