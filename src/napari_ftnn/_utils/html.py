"""Pictures as self-contained HTML, for reports."""

import base64
import html
import io
import os
from collections.abc import Sequence
from urllib.parse import quote

from PIL import Image

from napari_ftnn._utils.types import Array


def data_url(picture: Array, kind: str) -> str:
    """Return an address that holds an 8-bit picture, as "png" or "jpeg"."""
    encoded = io.BytesIO()
    # With colour at half the resolution, as is usual in JPEG, thin outlines would fade.
    Image.fromarray(picture).save(encoded, kind, subsampling=0)
    return f"data:image/{kind};base64,{base64.b64encode(encoded.getvalue()).decode()}"


def file_url(relative: str) -> str:
    """Return the address of a file, whose path is relative to the page."""
    return quote(os.fsencode(relative))


def figure(picture: Array, caption: str, *, sides: str = "") -> str:
    """Return an 8-bit picture as HTML. `sides` holds the letters for its left and its right."""
    source = data_url(picture, "png")
    marks = "".join(
        f'<b class="{side}">{x}</b>' for side, x in zip(("left", "right"), sides, strict=False)
    )
    caption = html.escape(caption)
    shown = f'<img src="{source}" alt="{caption}">{marks}'
    return f"<figure>{shown}<figcaption>{caption}</figcaption></figure>"


def gallery(heading: str, figures: Sequence[str]) -> str:
    """Return HTML that lays out `figures` under a heading."""
    return f'<h3>{html.escape(heading)}</h3><div class="pictures">{"".join(figures)}</div>'
