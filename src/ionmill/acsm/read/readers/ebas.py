"""Files of the EBAS data base, at any level, as NASA Ames or netCDF."""

import re
from dataclasses import replace

from ionmill.acsm.model.species import SPECIES
from ionmill.acsm.read.format import Format
from ionmill.acsm.read.quantities.flags import EBAS_CODES
from ionmill.formats.field import Container, Contents

_VOLUME = re.compile(r"volume.std[._ ]+(temperature|pressure)\s*[:=]\s*([^,\n]*)", re.IGNORECASE)
_COMPONENTS = ("organic_mass", "nitrate", "sulphate_total", "ammonium", "chloride")
_RIES = zip(_COMPONENTS, SPECIES, strict=True)


def _translate(contents: Contents) -> Contents:
    """The header gives the temperature and pressure of the air, unless a variable has its own."""
    header, fields = dict(_VOLUME.findall(contents.remarks.casefold())), []
    for field in contents.fields:
        if "before dryer" in (description := str(field.attributes.get("long_name")).casefold()):
            continue
        own = dict(_VOLUME.findall(description))
        state = " ".join((header | own).values())
        comment = "ambient conditions" if re.search("ambient|instrument", state) else f"at {state}"
        name = re.sub(r"^qc_", "numflag ", field.name.removeprefix("v_"))
        fields.append(replace(field, name=name, attributes={"comment": comment} | field.attributes))
    return replace(contents, fields=fields)


FORMAT = Format(
    "EBAS",
    detect=lambda file: file.container is Container.EBAS or _VOLUME.search(file.remarks),
    names={"ionization_efficiency nitrate": "ionization_efficiency"}
    | {f"relative_ionization_efficiency {theirs}": f"rie_{ours}" for theirs, ours in _RIES},
    flags={"numflag": EBAS_CODES},
    translate=_translate,
)
