"""Reviewing footage in the dock: playing, keeping, rejecting and cutting events, and zones."""

import av
import numpy as np
import pandas
import pytest

import napari_ftnn as ft
from napari_ftnn._background.events import Event
from napari_ftnn._gui.state.decisions import Decisions
from tests.files import save_with_sound
from tests.widgets.driving import TIMEOUT, finish, press


def crossings(scene):
    """One thing crosses the top, and later one the bottom. Each is largest in its seventh frame."""
    clip = np.repeat(scene[None], 120, axis=0).astype(np.uint8)
    for start, top in ((10, 10), (90, 50)):
        for t in range(12):
            clip[start + t, top : top + 18 + 5 * (t == 6), 8 * t : 8 * t + 14] = 255
    return clip


@pytest.fixture
def scene(street):
    return 0.7 * np.median(street, axis=0)[:80, :120]


@pytest.fixture
def widget(viewer, dock, qtbot, scene, tmp_path, dialog):
    tags = {"creation_time": "2024-03-09T23:59:58Z"}
    viewer.open(
        save_with_sound(tmp_path / "a.mp4", crossings(scene), 5, tags), plugin="napari-ftnn"
    )
    widget = dock("Separate (RPCA)")
    press(qtbot, widget)
    return widget


def listed(widget):
    lines = widget.tools.events.lines
    return [lines.item(row).text() for row in range(lines.count())]


def test_decisions_outlast_the_sensitivity_and_a_run_and_are_saved(viewer, widget, qtbot, tmp_path):
    tools, review = widget.tools, widget.tools.review
    review.reject_button.click()
    assert widget.status.text() == "Choose an event in the list."
    for row, button in enumerate((review.reject_button, review.keep_button)):
        tools.events.lines.setCurrentRow(row)
        assert viewer.dims.point[0] == (16, 96)[row]
        button.click()
    widget.sensitivity.value = 0.4
    qtbot.waitUntil(lambda: len(listed(widget)) == 2, timeout=TIMEOUT)
    press(qtbot, widget)
    assert [x.split(", at ")[1] for x in listed(widget)] == ["23:59:58, rejected", "00:00:01, kept"]
    tools.export.value = "events"
    press(qtbot, widget, widget.saver.button)
    table = pandas.read_csv(tmp_path / "a_events.csv")
    assert table["review"].tolist() == ["rejected", "kept"]
    assert table["time_of_day"][1] == "2024-03-10T00:00:01+00:00"
    review.keep_button.click()
    tools.limits["gap"].value = "100"
    assert listed(widget)[0].endswith("23:59:58")
    assert "Event 1 now holds more than was rejected" in tools.notes.text()


@pytest.mark.parametrize(
    ("span", "decision"),
    [
        ((15, 35), "rejected"),
        ((26, 30), "rejected"),
        ((20, 41), "unreviewed"),  # it has joined the other event
        ((0, 5), "unreviewed"),
    ],
)
def test_a_rejection_follows_its_event_and_spreads_to_no_other(span, decision):
    events, decisions = [Event(20, 30, 1, 0.1, 25), Event(40, 41, 1, 0.1, 40)], Decisions(60)
    decisions.decide(events[0], "rejected", events)
    assert decisions.of(Event(*span, 1, 0.1, span[0])) == decision


def test_an_event_is_played_and_saved_with_its_sound(viewer, widget, qtbot, tmp_path):
    review, shown = widget.tools.review, []
    widget.tools.events.lines.setCurrentRow(1)
    viewer.dims.events.point.connect(lambda _: shown.append(viewer.dims.point[0]))
    review.play_button.click()
    assert (review.play_button.text(), review.list.lines.currentRow()) == ("Pause", 1)
    qtbot.waitUntil(lambda: review.play_button.text() == "Play", timeout=TIMEOUT)
    assert (shown[0], shown[-1], shown[:-1]) == (53, 96, sorted(shown[:-1]))
    assert len(shown) > 2
    assert "Saved" in press(qtbot, widget, review.save_button)
    assert len(ft.read(tmp_path / "a_event_002.mp4").data) == 120 - 53
    with av.open(tmp_path / "a_event_002.mp4") as file:
        assert np.hstack([frame.to_ndarray() for frame in file.decode(audio=0)]).std() > 0.3
    review.play_button.click()
    viewer.dims.set_point(0, 3)
    assert not review.player.is_playing


@pytest.mark.parametrize("as_study", [True, False])
def test_zones_pass_on_to_the_same_camera_only(viewer, dock, qtbot, scene, tmp_path, as_study):
    for name, view in (("a", scene), ("b", scene[::-1, ::-1]), ("c", 0.5 * scene)):
        ft.write(tmp_path / f"{name}.mkv", crossings(view))
    widget = dock("Separate (RPCA)")

    def go_on_to(name):
        if not as_study:
            viewer.open(tmp_path / f"{name}.mkv", plugin="napari-ftnn")
        elif name == "a":
            widget.case_bar.open_study({"images": str(tmp_path)})
        else:
            widget.case_bar.next_button.click()
        finish(qtbot, widget)

    go_on_to("a")
    widget.zones.button.click()
    widget.ignore.value.add_rectangles([[(0, 0), (40, 120)]])
    go_on_to("b")
    qtbot.waitUntil(lambda: "Nothing is ignored in “b”" in widget.status.text())
    assert widget.ignore.value is None
    go_on_to("c")
    press(qtbot, widget)
    assert (widget.ignore.value.name, widget.region.value) == ("c zones to ignore", None)
    assert [event.first for event in widget.tools.events.events] == [90]
