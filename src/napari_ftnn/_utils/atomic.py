"""Writing files so that they appear whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def atomic_path(target: Path) -> Iterator[Path]:
    """Yield a temporary path, and move it onto `target` if the block succeeds.

    Other files that were written beside it, such as the second file of a pair, are moved first.
    """
    with _temporary_folder(target.parent) as folder:
        scratch = Path(folder, target.name)
        yield scratch
        for companion in set(Path(folder).iterdir()) - {scratch}:
            os.replace(companion, target.with_name(companion.name))
        if not (scratch.is_dir() and target.exists()):
            os.replace(scratch, target)
            return
        # A folder cannot replace anything in one step, so the old one is moved aside.
        old = Path(folder, target.name + ".old")
        try:
            os.replace(target, old)
            os.replace(scratch, target)
        except BaseException:
            if old.exists() and not target.exists():
                shutil.move(old, target)
            raise


@contextmanager
def _temporary_folder(parent: Path) -> Iterator[Path]:
    """Yield a hidden folder that inherits the permissions of `parent`, and then delete it.

    `tempfile` makes a folder for its owner alone. On Windows, a file inherits that and keeps it
    when it is moved.
    """
    folder = parent / f".ftnn-{uuid.uuid4().hex[:12]}"
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
