"""The page: a table with the doubtful inputs first, and a section for each input."""

import base64
import html
import io
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from PIL import Image

from napari_ftnn._io.errors import file_errors
from napari_ftnn._utils.atomic import atomic_path
from napari_ftnn._utils.types import Array
from napari_ftnn._version import VERSION

GENERATOR = '<meta name="generator" content="napari-ftnn">'
FAILED, DOUBTFUL, SOUND = "failed", "doubtful", "sound"

_STYLE = """
body { font: 15px/1.4 system-ui, sans-serif; margin: 2em auto; max-width: 1240px; padding: 0 1em; }
table { border-collapse: collapse; width: 100%; }
th, td { border-bottom: 1px solid #ccc; padding: .3em .6em; text-align: left; vertical-align: top; }
td, h2 { overflow-wrap: anywhere; }
th { white-space: nowrap; }
h2 { font-size: 1.15em; margin-top: 2em; border-top: 1px solid #ccc; padding-top: .8em; }
h3 { font-size: 1em; margin: .8em 0 .3em; }
.failed { background: #fde3e3; } .doubtful { background: #fff4d1; }
p.failed, p.doubtful { padding: .4em .6em; }
.pictures { display: flex; flex-wrap: wrap; gap: 6px; }
figure { margin: 0; position: relative; }
figure img { display: block; max-width: 100%; }
figcaption { font-size: .85em; color: #444; }
figure b { position: absolute; top: 40%; color: #ffd166; text-shadow: 0 0 3px #000; }
figure b.left { left: 4px; } figure b.right { right: 4px; }
"""


@dataclass(frozen=True)
class _Entry:
    cells: Sequence[str]
    state: str
    span: tuple[int, int]  # of its section, in the scratch file


class Report:
    """Sections wait in a scratch file, so that memory does not grow with their number."""

    def __init__(self, title: str, note: str, headings: Sequence[str]) -> None:
        self._title, self._note, self._headings = title, note, headings
        self._entries: list[_Entry] = []
        self._sections = tempfile.TemporaryFile()  # noqa: SIM115  (`close` does)

    def add(self, cells: Sequence[str], state: str, remarks: Sequence[str], section: str) -> None:
        """The first cell names the input. `section` is HTML; all else is plain text."""
        said = "".join(f'<p class="{state}">{html.escape(remark)}</p>' for remark in remarks)
        heading = f'<h2 id="input-{len(self._entries)}">{html.escape(cells[0])}</h2>'
        text = (heading + said + section).encode(errors="replace")
        self._entries.append(_Entry(cells, state, (self._sections.seek(0, io.SEEK_END), len(text))))
        self._sections.write(text)

    def save(self, path: Path) -> None:
        order = [FAILED, DOUBTFUL, SOUND]
        entries = sorted(enumerate(self._entries), key=lambda entry: order.index(entry[1].state))
        headings = "".join(f"<th>{html.escape(name)}</th>" for name in self._headings)
        rows = "".join(_row(number, entry) for number, entry in entries)
        head = (
            f'<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">{GENERATOR}'
            f"<title>{html.escape(self._title)}</title><style>{_STYLE}</style></head><body>"
            f"<h1>{html.escape(self._title)}</h1>"
            f"<p>{html.escape(self._note)} By napari-ftnn {VERSION}.</p>"
            f"<table><thead><tr>{headings}</tr></thead><tbody>{rows}</tbody></table>"
        )
        with file_errors(path, "write"), atomic_path(path) as scratch, scratch.open("wb") as file:
            file.write(head.encode(errors="replace"))
            for _, entry in entries:
                self._sections.seek(entry.span[0])
                file.write(self._sections.read(entry.span[1]))
            file.write(b"</body></html>\n")

    def close(self) -> None:
        self._sections.close()


def _row(number: int, entry: _Entry) -> str:
    name, *others = map(html.escape, entry.cells)
    cells = "".join(f"<td>{cell}</td>" for cell in others)
    return f'<tr class="{entry.state}"><td><a href="#input-{number}">{name}</a></td>{cells}</tr>'


def figure(picture: Array, caption: str, *, sides: str = "", lossy: bool = False) -> str:
    """An 8-bit picture as HTML. `sides` has the letters for its left and its right."""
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
    return f'<h3>{html.escape(heading)}</h3><div class="pictures">{"".join(figures)}</div>'
