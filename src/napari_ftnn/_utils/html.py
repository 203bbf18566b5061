"""Pictures as self-contained HTML, for reports."""

import base64
import html
import io
from collections.abc import Sequence

from PIL import Image

from napari_ftnn._utils.types import Array


def figure(picture: Array, caption: str, *, sides: str = "", lossy: bool = False) -> str:
    """Return an 8-bit picture as HTML. `sides` holds the letters for its left and its right."""
    kind, encoded = "jpeg" if lossy else "png", io.BytesIO()
    Image.fromarray(picture).save(encoded, kind)
    source = f"data:image/{kind};base64,{base64.b64encode(encoded.getvalue()).decode()}"
    marks = "".join(
        f'<b class="{side}">{x}</b>' for side, x in zip(("left", "right"), sides, strict=False)
    )
    caption = html.escape(caption)
    shown = f'<img src="{source}" alt="{caption}">{marks}'
    return f"<figure>{shown}<figcaption>{caption}</figcaption></figure>"


def gallery(heading: str, figures: Sequence[str]) -> str:
    """Return HTML that lays out `figures` under a heading."""
    return f'<h3>{html.escape(heading)}</h3><div class="pictures">{"".join(figures)}</div>'
