"""What cameras and recorders write: fields, DAV, joined streams, and their sound."""

import struct
import warnings
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
import tifffile

import napari_ftnn as ft
from napari_ftnn._io.excerpts import write_excerpt
from napari_ftnn._io.video import decoding
from tests.files import numbered_frames, numbers_of, save_video

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(autouse=True)
def on_demand_in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.setattr("napari_ftnn._io.video.LAZY_FROM", 1)
    monkeypatch.chdir(tmp_path)


def with_a_beep(name, video="libx264", audio="mp2", rate=48000, beep=4.0, start=0, **options):
    """Six seconds, with a beep at `beep`."""
    with av.open(str(Path(name).absolute()), "w", **options) as container:
        pictures = container.add_stream(video, 25, options={"g": "12", "bf": "2"})
        pictures.codec_context.height, pictures.codec_context.width = 64, 96
        sound = container.add_stream(audio, rate, layout="stereo")
        for index, picture in enumerate(numbered_frames(150)):
            frame = av.VideoFrame.from_ndarray(picture, "gray")
            frame.pts, frame.time_base = 25 * start + index, Fraction(1, 25)
            container.mux(pictures.encode(frame))
            count = rate // 25
            loud = beep is not None and 0 <= index - round(25 * beep) < 5
            tone = np.tile(np.sin(np.arange(count, dtype=np.float32) / 8) * loud / 2, (2, 1))
            samples = av.AudioFrame.from_ndarray(tone, "fltp", "stereo")
            samples.sample_rate, samples.pts = rate, rate * start + index * count
            samples.time_base = Fraction(1, rate)
            container.mux(sound.encode(samples))
        container.mux(pictures.encode())
        container.mux(sound.encode())
    return Path(name)


def assert_cut_beeps_at(source, frame, target="cut.mp4"):
    write_excerpt(Path(target), ft.read(source), source, frame, frame + 5)
    with av.open(str(Path(target).absolute())) as cut:
        sound = np.hstack([block.to_ndarray()[0] for block in cut.decode(audio=0)])
    assert np.argmax(np.abs(sound) > 0.2) / 48000 == pytest.approx(1.48, abs=0.07)


@pytest.mark.parametrize(
    ("name", "video", "audio"),
    [
        ("a.mpg", "mpeg2video", "mp2"),
        ("a.vob", "mpeg2video", "ac3"),
        ("a.mts", "libx264", "ac3"),
        ("a.mkv", "libx264", "aac"),
        ("10:00.mp4", "libx264", "aac"),
        ("T10:00.mp4", "libx264", "aac"),
    ],
)
def test_a_cut_has_its_sound_in_time(name, video, audio):
    assert_cut_beeps_at(with_a_beep(name, video, audio), 100, "at:night/cut.mp4")


@pytest.mark.parametrize(("kind", "video"), [("ts", "libx264"), ("mpg", "mpeg2video")])
@pytest.mark.parametrize(("rate", "start", "beep"), [(48000, 0, 4), (32000, 0, 1), (48000, 900, 4)])
def test_sound_follows_a_join_and_a_change_of_rate(kind, video, rate, start, beep):
    first = with_a_beep(f"1.{kind}", video, beep=None, start=start)
    second = with_a_beep(f"2.{kind}", video, rate=rate, beep=beep)
    (joined := Path(f"a.{kind}")).write_bytes(first.read_bytes() + second.read_bytes())
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The sound")  # a join may split a packet
        assert_cut_beeps_at(joined, 150 + 25 * beep)


def test_sound_follows_a_clock_that_wraps():
    assert_cut_beeps_at(with_a_beep("a.ts", start=2**33 // 90000 - 3), 100)


def test_sound_goes_on_after_a_bad_packet():
    source = with_a_beep("a.mkv")
    with av.open(str(source)) as container:
        bad = next(p for p in container.demux(audio=0) if p.pts * p.time_base > 3)
        data = bytearray(source.read_bytes())
        at = data.index(bytes(bad), bad.pos)
    data[at : at + 8] = bytes([1] * 8)
    source.write_bytes(data)
    with pytest.warns(UserWarning, match="sound of a.mkv is damaged at 3.0 s"):
        assert_cut_beeps_at(source, 100)


def code(number):
    return f"{number + 1:b}".zfill(2 * (number + 1).bit_length() - 1)


def packed(bits):
    bits += "0" * (-len(bits) % 8)
    return int(bits, 2).to_bytes(len(bits) // 8, "big")


def h264_picture(index, field):
    """A flat 16 x 32 frame, or its field 0 or 1, of uncompressed macroblocks."""
    start, is_key = b"\0\0\0\1", index % 5 == 0 and not field
    sequence = f"{77:08b}{0:08b}{30:08b}" + code(0) * 2 + code(2) + code(2) + "0" + code(0) * 2
    sequence += "00100" + "1"  # fields allowed, no cropping and no timing
    picture = code(0) * 2 + "00" + code(0) * 3 + "000" + code(0) * 3 + "000" + "1"
    header = code(0) + code(7) + code(0) + f"{index % 5:04b}"
    header += "0" if field is None else f"1{field}"
    header += (code(index) + "00" if is_key else "0") + code(0)
    block = bytes([20 + 7 * index] * 256 + [128] * 128)
    body = packed(header + code(25)) + block + (packed(code(25)) + block) * (field is None)
    sets = start + b"\x67" + packed(sequence) + start + b"\x68" + packed(picture)
    return sets * is_key + start + (b"\x65" if is_key else b"\x61") + body + b"\x80"


@pytest.mark.parametrize("kind", ["mts", "mp4", "mkv"])
@pytest.mark.parametrize("whole", [(), (3, 4, 10, 17)], ids=["fields", "mixed"])
def test_two_fields_are_one_frame(kind, whole):
    pictures = [(i, field) for i in range(30) for field in ([None] if i in whole else [0, 1])]
    Path("raw.h264").write_bytes(b"".join(h264_picture(*picture) for picture in pictures))
    with av.open("raw.h264") as raw, av.open(f"a.{kind}", "w") as container:
        stream = container.add_stream_from_template(raw.streams.video[0])
        for (index, field), packet in zip(pictures, raw.demux(), strict=False):
            packet.stream, packet.time_base = stream, Fraction(1, 50)
            packet.pts = packet.dts = 2 * index + (field or 0)
            packet.duration = 2 if field is None else 1
            container.mux(packet)
    clip = ft.read(f"a.{kind}")
    np.testing.assert_allclose(clip.times, np.arange(30) / 25, atol=1e-3)
    assert clip.frame_rate == pytest.approx(25)
    for index in np.random.default_rng(0).permutation(30):
        np.testing.assert_allclose(clip.data[index], (4 + 7 * index) * 255 / 219, atol=2)


@pytest.mark.parametrize("every", [10, 37])
def test_a_dav_seeks_to_key_frames_within_a_second(monkeypatch, every):
    options = {"g": str(every), "bf": "0", "sc_threshold": "0"}
    save_video("a.h264", numbered_frames(200), "libx264", **options)
    with av.open("a.h264") as raw, Path("a.dav").open("wb") as file:
        for index, packet in enumerate(p for p in raw.demux() if p.size):
            size, date = packet.size + 40, 24 << 26 | 5 << 22 | 1 << 17 | (index + 7) // 25
            kind = 0xFD if packet.is_keyframe else 0xFC
            file.write(struct.pack("<4sB3xIIIHBx", b"DHAV", kind, index, size, date, 40 * index, 8))
            file.write(bytes([0x80, 0, 12, 8, 0x81, 0, 2, 25]) + bytes(packet))
            file.write(struct.pack("<4sI", b"dhav", size))
    clip, steps, advance = ft.read("a.dav"), [], decoding._Decoder._advance
    monkeypatch.setattr(decoding._Decoder, "_advance", lambda d: steps.append(1) or advance(d))
    for index in (199, 160, 121, 85, 42, 3):
        steps.clear()
        assert numbers_of([clip.data[index]]) == [index]
        assert len(steps) <= every


@pytest.mark.parametrize("kind", ["mp4", "mov", "mkv", "avi"])
@pytest.mark.parametrize("step", [2.5, 700, 3600, 7 * 86400])
def test_a_time_lapse_keeps_its_step(kind, step):
    tags = {"axes": "TYX", "finterval": step}
    tifffile.imwrite("a.tif", numbered_frames(8), imagej=True, metadata=tags)
    clip = ft.read("a.tif")
    ft.write(f"a.{kind}", clip.data, like=clip)
    saved = ft.read(f"a.{kind}")
    np.testing.assert_allclose(saved.times, step * np.arange(8), atol=1e-3)
    np.testing.assert_allclose(np.atleast_3d(saved.data[7])[..., 0], clip.data[7], atol=30)


@pytest.mark.parametrize("kind", ["mp4", "mov", "mkv", "avi"])
def test_the_pixel_aspect_is_kept(kind):
    tifffile.imwrite("a.tif", numbered_frames(4), imagej=True, resolution=(3, 4))
    clip = ft.read("a.tif")
    ft.write(f"a.{kind}", clip.data, like=clip)
    assert ft.read(f"a.{kind}").spacing[1:] == pytest.approx((1, 4 / 3))


def test_an_assumed_frame_rate_is_said():
    def full_range(stream):
        stream.codec_context.pix_fmt = "yuvj420p"

    with pytest.warns(UserWarning, match="assume 25 frames a second"):
        ft.read(save_video("a.mjpeg", numbered_frames(4), "mjpeg", full_range))
