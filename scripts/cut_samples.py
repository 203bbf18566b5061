"""Cut the bundled samples from their sources.

    apt-get install mricron-data opencv-doc
    python scripts/cut_samples.py [ROOT]

ROOT is where the two packages are installed or unpacked, by default /.
"""

import sys
from pathlib import Path

import numpy as np

from napari_ftnn import read
from napari_ftnn._io.trim import Trim

SAMPLES = Path(__file__).parents[1] / "src" / "napari_ftnn" / "_samples"


def main(root: Path) -> None:
    """Write brain.npz and street.npz."""
    head = read(root / "usr/share/mricron/templates/ch2.nii.gz")
    # Axial slices through the ventricles, with the front of the head at the top.
    np.savez_compressed(SAMPLES / "brain.npz", data=head.data[76:100, 195:19:-1, 18:162])
    clip = read(root / "usr/share/doc/opencv-doc/examples/data/vtest.avi")
    street = Trim(first=100, last=256, every=4, grey=True, downscale=4).apply(clip)
    np.savez_compressed(SAMPLES / "street.npz", data=np.asarray(street.data))


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "/"))
