"""From the fields of one file to its runs: each module takes one kind of quantity."""

from ionmill.acsm.read.quantities.flags import take_station_flags
from ionmill.acsm.read.quantities.housekeeping import take_housekeeping
from ionmill.acsm.read.quantities.rows import Rows
from ionmill.acsm.read.quantities.species import take_species
from ionmill.acsm.read.quantities.spectra import take_matrices


def take_all(rows: Rows) -> None:
    take_matrices(rows)
    take_species(rows)
    take_housekeeping(rows)
    if rows.settings.station_flags:
        take_station_flags(rows)
