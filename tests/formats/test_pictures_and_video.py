import av
import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

import napari_ftnn as ft
from tests.files import save_video
from tests.helpers import ball, colourised, scattered


@pytest.fixture
def picture(small):
    return colourised(small[0])


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("kind", ["jpg", "tif"])
def test_a_picture_is_the_right_way_up(tmp_path, picture, orientation, kind):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(picture).save(path := tmp_path / f"a.{kind}", exif=exif)
    with Image.open(path) as saved:
        np.testing.assert_array_equal(ft.read(path).data, ImageOps.exif_transpose(saved))


@pytest.mark.parametrize("name", ["CMYK.jpg", "CMYK.tif", "P.png", "P.tif", "P.bmp"])
def test_inks_and_palettes_become_colours(tmp_path, picture, name):
    made = Image.fromarray(picture)
    made = made.quantize() if name[0] == "P" else made.convert("CMYK")
    made.save(tmp_path / name, **{"quality": 100} if "jpg" in name else {})
    np.testing.assert_allclose(ft.read(tmp_path / name).data, picture, atol=3)


@pytest.mark.parametrize("kind", ["png", "jp2", "ppm"])
def test_colour_of_16_bits_keeps_its_depth(tmp_path, picture, kind):
    deep = picture.astype(np.uint16) * 251
    raw = {
        "png": imagecodecs.png_encode(deep),
        "jp2": imagecodecs.jpeg2k_encode(deep),
        "ppm": b"P6 32 28 65535\n" + deep.astype(">u2").tobytes(),
    }
    (tmp_path / f"a.{kind}").write_bytes(raw[kind])
    np.testing.assert_array_equal(ft.read(tmp_path / f"a.{kind}").data, deep)


@pytest.mark.parametrize(
    ("name", "paper", "paint"),
    [
        ("red.png", (0, 0, 0), (255, 0, 0)),
        ("opaque.png", (0, 0, 0, 255), (255, 255, 255, 255)),
        ("transparent.png", (255, 255, 255, 0), (0, 0, 0, 140)),
        ("on_white.png", (255, 255, 255), (0, 90, 255)),
        ("palette.gif", (68, 1, 84), (253, 231, 36)),
        ("palette.png", (68, 1, 84), (253, 231, 36)),
        ("lossy.jpg", (0, 0, 0), (255, 255, 255)),
    ],
)
def test_masks_as_people_make_them(command, small, name, paper, paint):
    hole, clip = ball(small.shape[1:], (12, 17), 4), colourised(small)
    made = Image.fromarray(np.where(hole[..., None], paint, paper).astype(np.uint8))
    (made.quantize() if "palette" in name else made).save(name)
    tifffile.imwrite("clip.tif", clip, photometric="rgb")
    command(f"complete clip.tif --mask {name} -o out.tif")
    changed = tifffile.imread("out.tif") != clip
    assert changed[:, hole].mean() > 0.99
    assert not changed[:, ~hole].any()


@pytest.mark.parametrize("kind", ["mp4", "mov", "mkv", "avi", "tif", "png"])
@pytest.mark.parametrize("size", [(28, 32), (27, 31)])
def test_a_saved_mask_is_visible_and_comes_back_exactly(tmp_path, kind, size):
    mask = scattered(size if kind == "png" else (6, *size))
    ft.write(path := tmp_path / f"a.{kind}", mask)
    np.testing.assert_array_equal(ft.read(path).data, mask)
    with av.open(str(path)) as player:
        shown = next(player.decode(video=0)).to_ndarray(format="rgb24")
    np.testing.assert_allclose(shown[..., 1], 255 * mask.reshape(-1, *size)[0], atol=2)


@pytest.mark.parametrize(
    ("kind", "codec"),
    [
        *[(kind, "libx264") for kind in ("ts", "mts", "m4v", "flv", "h264")],
        *[("webm", "libvpx-vp9"), ("wmv", "wmv2"), ("vob", "mpeg2video"), ("3gp", "mpeg4")],
    ],
)
def test_other_containers_whatever_they_are_called(tmp_path, street, kind, codec):
    clip = street[:12, :32, :48]
    path = save_video(tmp_path / f"a.{kind}", clip, codec)
    for volume in (ft.read(path), ft.read(path.rename(tmp_path / "a.camera"))):
        assert (volume.data.shape, volume.frame_rate) == ((12, 32, 48, 3), 25)
        assert np.abs(volume.data[..., 0] - clip.astype(float)).mean() < 5


@pytest.mark.parametrize("turns", range(4))
@pytest.mark.parametrize("mirrored", [False, True])
def test_a_phone_clip_is_upright_and_keeps_its_pixel_aspect(command, street, turns, mirrored):
    def prepare(stream):
        stream.set_display_rotation(90 * turns, hflip=mirrored)
        stream.codec_context.sample_aspect_ratio = 2

    clip = street[:4, :32, :48]
    save_video("a.mp4", clip, "libx264", prepare, qp="0")
    command("complete a.mp4 -o b.mp4")
    expected = np.rot90(clip, turns, (1, 2))[..., :: -1 if mirrored else 1]
    with av.open("b.mp4") as player:
        assert player.streams.video[0].sample_aspect_ratio == (0.5 if turns % 2 else 2)
        shown = np.array([frame.to_ndarray(format="gray") for frame in player.decode(video=0)])
    assert np.abs(shown - expected.astype(float)).mean() < 4


@pytest.mark.parametrize(
    ("kind", "codec"), [("avi", "mpeg4"), ("mkv", "ffv1"), ("y4m", "rawvideo")]
)
def test_a_clip_that_is_cut_off_gives_the_frames_that_it_has(tmp_path, street, kind, codec):
    path = save_video(tmp_path / f"a.{kind}", street, codec)
    whole = ft.read(path).data
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 5])
    with pytest.warns(UserWarning, match=r"truncated: it breaks off after \d+ frames") as told:
        part = ft.read(path).data
    assert f"after {len(part)} frames" in str(told[0].message)
    assert 1 < len(part) < len(whole)
    np.testing.assert_array_equal(part, whole[: len(part)])


def test_a_damaged_frame_is_named_and_moves_no_other(tmp_path, street):
    path = save_video(tmp_path / "a.mp4", street, "libx264", g="10", bf="0")
    whole = ft.read(path).data
    with av.open(str(path)) as container:
        packet = list(container.demux())[15]
    with path.open("r+b") as file:
        file.seek(packet.pos)
        file.write(b"\xff" * packet.size)
    with pytest.warns(UserWarning, match=r"damaged at frame 15 \(0.6 s\)"):
        mended = ft.read(path).data
    np.testing.assert_array_equal(mended[:15], whole[:15])
    np.testing.assert_array_equal(mended[20:], whole[20:])
