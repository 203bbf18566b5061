"""What the releases' programs share."""

import contextlib
import io
import subprocess
import sys
from importlib import metadata, resources

import numpy as np


def stack():
    return (127 + 120 * np.sin(np.indices((8, 24, 28)).sum(axis=0) / 5)).astype(np.uint8)


def clip():
    frames = np.full((12, 40, 60), 40, np.uint8)
    for t, frame in enumerate(frames):
        frame[10:22, 4 * t : 4 * t + 12] = 220
    return frames


def command(line):
    """Run the installed command's function, and return what it printed."""
    [entry] = metadata.entry_points(group="console_scripts", name="napari-ftnn")
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        try:
            status = entry.load()(line.split())
        except SystemExit as ended:
            status = ended.code
    assert status == 0, line
    return printed.getvalue()


def assert_flags(name, flags):
    listed = command(f"{name} --help").replace(",", " ").split()
    assert not set(flags.split()) - set(listed), name


def assert_contributes(commands, widgets, samples):
    import npe2

    manifest = npe2.PluginManifest.from_file(resources.files("napari_ftnn") / "napari.yaml")
    given = manifest.contributions
    assert {f"napari-ftnn.{name}" for name in commands.split()} <= {c.id for c in given.commands}
    assert set(widgets) <= {widget.display_name for widget in given.widgets}
    assert set(samples.split()) <= {sample.key for sample in given.sample_data}


def assert_imports_no_window():
    check = "import sys, napari_ftnn; assert not {'napari', 'qtpy'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)
