"""One run at a time in an output folder.

The kernel drops the lock when its holder dies, so a killed run leaves nothing to clean up.
"""

import fcntl
import os
import shutil
import time
from functools import cache
from pathlib import Path

from ionmill.errors import IonmillError

STATE_FOLDER = Path(".ionmill")
#: Where a failed job leaves its cause.
ERRORS_FOLDER = STATE_FOLDER / "errors"
_PATIENCE_SECONDS = 1.0


@cache
def take_folder(output: Path) -> None:
    """Hold the output folder until this process ends, and forget why earlier runs failed."""
    lock_folder(output)
    shutil.rmtree(output / ERRORS_FOLDER, ignore_errors=True)


def lock_folder(output: Path, state: Path = STATE_FOLDER) -> int | None:
    """Hold the folder until the returned descriptor closes. None where there are no locks."""
    try:
        (output / state).mkdir(parents=True, exist_ok=True)
        descriptor = os.open(output / state / "lock", os.O_RDWR | os.O_CREAT, 0o666)
    except OSError as error:
        raise IonmillError(f"{output}: cannot be written: {error.strerror}") from None
    # A run that was just killed may take a moment to go.
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return descriptor
        except BlockingIOError:
            if time.monotonic() > deadline:
                os.close(descriptor)
                raise IonmillError(
                    f"{output} is in use by another run; wait for it, or choose another folder"
                ) from None
            time.sleep(0.05)
        except OSError:
            os.close(descriptor)
            return None
