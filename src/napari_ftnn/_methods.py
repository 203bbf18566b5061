"""The methods, one a file, and the registry that every front end reads. Private."""

from napari_ftnn._background import model
from napari_ftnn._engine.method import Method
from napari_ftnn._inpaint import biharmonic, ftnn_plus
from napari_ftnn._lowrank import ftnn, nuclear, pstnn, tmac
from napari_ftnn._restore import impulse

# By task; each task's first method is its default.
METHODS: dict[str, dict[str, Method]] = {
    "complete": {
        "ftnn+": ftnn_plus.METHOD,
        "ftnn": ftnn.COMPLETION,
        "tnn": nuclear.TNN,
        "dctnn": nuclear.DCTNN,
        "pstnn": pstnn.METHOD,
        "halrtc": nuclear.HALRTC,
        "tmac": tmac.METHOD,
        "lrmc": nuclear.LRMC,
        "tctv": nuclear.TCTV,
        "biharmonic": biharmonic.METHOD,
    },
    "rpca": {
        "ftnn": ftnn.RPCA,
        "tnn": nuclear.TNN_RPCA,
        "dctnn": nuclear.DCTNN_RPCA,
        "snn": nuclear.SNN,
        "mrpca": nuclear.MRPCA,
    },
    "subtract_background": {"ftnn+": model.METHOD},
    "remove_impulse_noise": {"ftnn+": impulse.METHOD},
}
