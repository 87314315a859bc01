"""Before the other jobs: move what is out of date to `previous/`, and write the new stamps."""

import json
import sys
from pathlib import Path

from ionmill.common.files import write_text
from ionmill.common.layout import PREVIOUS
from ionmill.errors import IonmillError
from ionmill.workflow import previous


def prepare(orders: dict) -> None:
    output, moved = Path(orders["output"]), []
    for part, files in orders["parts"].items():
        previous.set_aside(output, previous.keep(output, part, files["keep"]), files["stale"])
        moved += [name for name in files["stale"] if "/." not in name]
    for name, text in orders["stamps"].items():
        write_text(output / name, text)
    if moved:
        what = f"{len(moved)} products" if len(moved) > 3 else ", ".join(moved)
        print(
            f"ionmill: note: out of date, and now in {output / PREVIOUS}: {what}", file=sys.stderr
        )


if __name__ == "__main__":
    try:
        prepare(json.loads(Path(sys.argv[1]).read_bytes()))
    except (IonmillError, OSError) as error:
        sys.exit(f"ionmill: error: {error}")
