"""Modules that a release offered and that have since moved stay importable by their old names."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "ionmill.acsm.diagnose": "ionmill.acsm.check.diagnose",
    "ionmill.acsm.switching": "ionmill.acsm.calibrate.switching",
    "ionmill.dfms.gain_tables": "ionmill.dfms.signal.gain_tables",
    "ionmill.dfms.locate": "ionmill.dfms.flag.locate",
    "ionmill.sam.level2": "ionmill.sam.flag",
}


class OldNames(MetaPathFinder, Loader):
    """Python asks this last, for the names that no file has."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])
