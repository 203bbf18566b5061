import numpy as np
import pytest

import napari_ftnn as ft
from tests.helpers import colourised, psnr_in
from tests.widgets.driving import TIMEOUT, finish, names, press, run_copied_python


@pytest.mark.parametrize("rgb", [False, True])
def test_surveillance_and_the_sensitivity_slider(viewer, dock, qtbot, street, rgb):
    clip = street[:16, 20:90, 40:140]
    clip = colourised(clip) if rgb else clip
    viewer.add_image(clip, name="clip", rgb=rgb)
    widget = dock("Separate (RPCA)")
    press(qtbot, widget)
    roles = ["background", "foreground", "residual", "foreground mask"]
    assert names(viewer)[1:] == [f"clip {role}" for role in roles]
    _, background, foreground, _, mask = viewer.layers
    np.testing.assert_allclose(background.data + foreground.data, clip, atol=1e-3)
    before = np.sum(mask.data[:])
    widget.sensitivity.value = 0.9
    assert not widget.runner.busy
    assert np.sum(mask.data[:]) > before > 0
    np.testing.assert_array_equal(run_copied_python(widget, viewer)["result"].mask, mask.data)


@pytest.mark.parametrize("method", ["ftnn+", "ftnn"])
def test_a_noisy_colour_picture_preselects_its_preset(viewer, dock, qtbot, brain, method):
    picture = colourised(brain[8])
    viewer.add_image(picture, name="photo")
    damage, widget = dock("Mask / corrupt"), dock("Separate (RPCA)")
    damage.kind.value = "salt_pepper"
    press(qtbot, damage, damage.apply_button)
    widget.method.value = method
    press(qtbot, widget)
    recovered = viewer.layers["photo recovered"]
    assert recovered.rgb
    assert psnr_in(recovered.data, picture) > 25
    assert f"{ft.metrics.psnr(recovered.data, picture, axis=2):.2f} dB" in widget.scores.text()
    if method == "ftnn":
        assert recovered.metadata["ftnn_settings"]["settings"]["lam"] == pytest.approx(
            3 / (72 * 3) ** 0.5
        )


def test_stop_and_errors(viewer, dock, qtbot, street, held):
    viewer.add_image(street[:10], name="clip")
    widget = dock("Separate (RPCA)")
    widget.run_button.click()
    qtbot.waitUntil(lambda: "clip background" in names(viewer), timeout=TIMEOUT)
    widget.stop_button.click()
    finish(qtbot, widget)
    assert "Stopped" in widget.status.text()
    assert psnr_in(viewer.layers["clip background"].data, np.median(street[:10], axis=0)) > 25
    viewer.add_image(street[0])
    assert "grey 2D image" in press(qtbot, widget)
