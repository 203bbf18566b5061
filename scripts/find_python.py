"""Print the path of the "newest" or the "oldest" supported Python on the PATH or in pyenv."""

import os
import re
import subprocess
import sys
from pathlib import Path

OLDEST_SUPPORTED = (3, 11)
# Wheels are scarce for pre-releases, and for builds other than the usual one.
_ASK = """import sys, sysconfig
usual = sys.implementation.name == "cpython" and not sysconfig.get_config_var("Py_GIL_DISABLED")
print(*sys.version_info[:3] if usual and sys.version_info[3] == "final" else ())"""


def version_of(python: Path) -> tuple[int, ...]:
    """Empty if it does not run, as a shim for a version that is not selected does not."""
    try:
        answer = subprocess.run([python, "-c", _ASK], capture_output=True, text=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        return ()
    return tuple(map(int, answer.stdout.split()))


def supported() -> list[Path]:
    """From the oldest to the newest."""
    pyenv = Path(os.getenv("PYENV_ROOT") or Path.home() / ".pyenv")
    folders = [*pyenv.glob("versions/*/bin"), *map(Path, os.get_exec_path())]
    files = (file for folder in folders for file in folder.glob("python3*"))
    versions = {f: version_of(f) for f in files if re.fullmatch(r"python3(\.\d\d)?", f.name)}
    return sorted((f for f in versions if versions[f] >= OLDEST_SUPPORTED), key=versions.get)


if __name__ == "__main__":
    if sys.argv[1:] not in (["newest"], ["oldest"]):
        sys.exit(__doc__)
    if not (found := supported()):
        sys.exit("napari-ftnn needs Python 3.11 or later, and there is none here.")
    print(found[-1 if sys.argv[1] == "newest" else 0])
