"""`python -m napari_ftnn` is the `napari-ftnn` command."""

import sys

from napari_ftnn._cli import main

sys.exit(main())
