"""Files as other programs write them."""

from fractions import Fraction

import av
import h5py
import nibabel
import numpy as np
import pydicom
from pydicom.uid import CTImageStorage, ExplicitVRLittleEndian, MRImageStorage, generate_uid

OBLIQUE = np.array([[-0.9, 0.05, 0, 40], [0.04, 1.1, 0, -30], [0, 0, 2.5, 7], [0, 0, 0, 1]])


def save_nifti(path, stack, affine=OBLIQUE, scaling=(2.0, -100.0), endian=">"):
    header = nibabel.Nifti1Header(endianness=endian)
    header.set_data_dtype(np.int16)
    header["descrip"] = b"a scan"
    header.set_xyzt_units("mm")
    image = nibabel.Nifti1Image(stack.T.astype(np.int16), affine, header)
    image.header.set_slope_inter(*scaling)
    nibabel.save(image, path)
    return path


def save_dicom(folder, stack, number=1, description="head"):
    """One series, whose names and instance numbers are in another order than its positions."""
    folder.mkdir(exist_ok=True)
    series = generate_uid()
    for order, index in enumerate(np.random.default_rng(0).permutation(len(stack))):
        data = pydicom.Dataset()
        data.SOPClassUID, data.SeriesInstanceUID = CTImageStorage, series
        data.SeriesNumber, data.SeriesDescription, data.InstanceNumber = number, description, order
        data.set_pixel_data(stack[index].astype(np.uint16), "MONOCHROME2", 12)
        data.ImageOrientationPatient = [1, 0, 0, 0, 1, 0]
        data.ImagePositionPatient, data.PixelSpacing = [0, 0, 2.5 * index - 9], [0.5, 0.75]
        data.RescaleSlope, data.RescaleIntercept = 2, -1024
        data.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
        data.save_as(folder / f"IM{order}-{number}", enforce_file_format=True)
    return folder


def numbered_frames(count, first=0):
    """Grey frames with their numbers in bits along the top, and a square that moves."""
    scene = np.kron(np.random.default_rng(0).integers(60, 160, (8, 12)), np.ones((8, 8), "u1"))
    frames = np.repeat(scene[None].astype(np.uint8), count, axis=0)
    for number, frame in enumerate(frames, first):
        frame[:12] = np.repeat(255 * (number >> np.arange(8) & 1), 12)
        frame[30:50, 3 * number % 76 :][:, :20] = 230
    return frames


def numbers_of(frames):
    bits = np.asarray(frames)[:, 6, 6::12, 0] > 127
    return (bits @ 2 ** np.arange(8)).tolist()


def save_video(path, frames, codec, prepare=lambda stream: None, seconds=None, **options):
    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, 25, options=options)
        stream.codec_context.height, stream.codec_context.width = frames.shape[1:]
        stream.codec_context.pix_fmt = "yuv420p"
        prepare(stream)
        if seconds is not None:
            stream.codec_context.time_base = Fraction(1, 1000)
        for index, picture in enumerate(frames):
            frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(picture), "gray")
            if seconds is not None:
                frame.pts, frame.time_base = round(1000 * seconds[index]), Fraction(1, 1000)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def save_with_sound(path, frames, sound_seconds, tags=()):
    """25 frames a second, and a tone."""
    options = {"movflags": "use_metadata_tags"} if set(tags) - {"creation_time"} else {}
    with av.open(str(path), "w", container_options=options) as container:
        container.metadata.update(tags)
        pictures = container.add_stream("libx264", 25, options={"g": "25", "crf": "12"})
        sound = container.add_stream("aac", 8000, layout="mono")
        pictures.codec_context.height, pictures.codec_context.width = frames.shape[1:]
        for frame in frames:
            container.mux(pictures.encode(av.VideoFrame.from_ndarray(frame, "gray")))
        container.mux(pictures.encode())
        tone = np.sin(np.arange(8000 * sound_seconds, dtype=np.float32) / 3)[None] / 2
        samples = av.AudioFrame.from_ndarray(tone, "fltp", "mono")
        samples.sample_rate, samples.pts = 8000, 0
        container.mux(sound.encode(samples))
        container.mux(sound.encode())
    return path


def save_mat73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            kind = {"bool": "logical", "float64": "double"}.get(array.dtype.name, array.dtype.name)
            stored = array.T.astype(np.uint8) if array.dtype == bool else array.T
            file.create_dataset(name, data=stored).attrs["MATLAB_class"] = np.bytes_(kind)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def grey_picture(plane, photometric="MONOCHROME2", **attributes):
    """One DICOM data set, of series 1 unless told otherwise."""
    data = pydicom.Dataset()
    data.SOPClassUID, data.SeriesInstanceUID, data.SeriesNumber = MRImageStorage, "2.25.1", 1
    data.Modality, data.StudyInstanceUID = "MR", "2.25.2"
    data.set_pixel_data(np.ascontiguousarray(plane), photometric, 8 * plane.dtype.itemsize)
    data.update(attributes)
    return data


def save_series(folder, stack, affine, change=lambda data: None, **attributes):
    """(slices, rows, columns) or a series of them, where `affine` (to RAS) puts `stack.T`."""
    folder.mkdir(parents=True, exist_ok=True)
    to_lps = np.diag([-1, -1, 1, 1]) @ affine
    sizes = np.linalg.norm(to_lps[:3, :2], axis=0)
    rgb = attributes.get("photometric") == "RGB"
    volumes = stack if stack.ndim - rgb == 4 else stack[None]
    for number, (t, z) in enumerate(np.ndindex(volumes.shape[:2]), 1):
        data = grey_picture(volumes[t, z], InstanceNumber=number, **attributes)
        data.ImageOrientationPatient = (to_lps[:3, :2] / sizes).T.round(8).ravel().tolist()
        data.ImagePositionPatient = (to_lps @ (0, 0, z, 1))[:3].round(6).tolist()
        data.PixelSpacing = sizes[::-1].round(6).tolist()
        change(data)
        data.save_as(folder / f"{data.SeriesNumber}-{number:03}", enforce_file_format=True)
    return folder


def world_points(flags, affine):
    """The RAS positions of the true voxels of (slices, rows, columns), in a fixed order."""
    points = nibabel.affines.apply_affine(affine, np.argwhere(np.asarray(flags).T))
    return points[np.argsort(points @ (1, np.e, np.pi))]
