"""Rosetta's SPICE kernels, and the meta-kernel that names them."""

from pathlib import Path

from ionmill.cli.fetch.download import Wanted
from ionmill.common.files import write_text
from ionmill.common.resources import load_resource

_META_KERNEL = r"""KPL/MK

Rosetta's trajectory and attitude, from ESA's SPICE Service. Written by `ionmill fetch spice`.
ionmill starts these paths at this file. For other programs, put this folder in PATH_VALUES.

\begindata

PATH_VALUES     = ( '.' )
PATH_SYMBOLS    = ( 'KERNELS' )
KERNELS_TO_LOAD = (
{kernels}
)

\begintext
"""


def kernels() -> list[Wanted]:
    names = load_resource("fetch/archives.yaml")["spice"]["kernels"]
    return [Wanted(name, f"spice/{name}", kind=name) for name in names]


def write_meta_kernel(folder: Path) -> Path:
    """One that is there already is kept: its user may have added to it."""
    path = folder / "spice" / "rosetta.tm"
    if not path.exists():
        lines = "\n".join(f"    '$KERNELS/{kernel.remote}'" for kernel in kernels())
        write_text(path, _META_KERNEL.format(kernels=lines))
    return path
