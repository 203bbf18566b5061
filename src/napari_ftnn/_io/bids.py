"""The entities of BIDS file names, such as "sub-01" and "ses-a"."""

import os
import re
from pathlib import Path

_ENTITY = re.compile(r"(?<![a-zA-Z0-9])([a-z]+)-([a-zA-Z0-9+]+)")


def entities(text: str) -> dict[str, str]:
    """Return the label of each key-label pair in a name, by key."""
    return dict(_ENTITY.findall(text))


def entity(path: Path, key: str) -> str | None:
    """Return an entity such as "sub-01" from a file's name, or else from its nearest folder's."""
    for part in reversed(Path(os.path.abspath(path)).parts):
        if match := re.search(rf"(?<![a-zA-Z0-9]){key}-[a-zA-Z0-9+]+", part):
            return match[0]
    return None
