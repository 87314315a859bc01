"""Choose the folder that `ionmill init` names as an instrument's input."""

import os
import re
from collections.abc import Iterable
from pathlib import Path


def archive_root(searched: Path, places: Iterable[str | Path], subfolders: str = "") -> Path:
    """The lowest folder that holds all `places`, and would hold data that is added later.

    `subfolders` is a pattern for how the paths of an archive's own folders end, such as one for
    each period. The root lies above those, but never above the `searched` folder.
    """
    root = Path(os.path.commonpath(list(places)))
    while root != searched and re.search(f"/(?:{subfolders})$", str(root), re.IGNORECASE):
        root = root.parent
    return root
