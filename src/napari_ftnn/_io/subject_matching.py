"""Heuristics that tell from names and folders whether two files belong to the same subject."""

import enum
import os
import re
from pathlib import Path

from napari_ftnn._io import formats
from napari_ftnn._io.bids import entity

_CONTRAST = re.compile(
    r"r?flair|mp2?rage|(?<![a-z])r?(t[12](star|w|ce|c|gd|n|f)?|pdw?|dwi|adc|swi|bold)(?![a-z0-9])"
)
_CHANNEL_NUMBER = re.compile(r"_000\d$")  # as nnU-Net names its contrasts
_TECHNICAL = re.compile(r"(?<![a-z0-9])([23]d|\d+mm|n[34]|mni\d*)(?![a-z0-9])")
_GENERIC_TEXT = """
    mask masks lesion lesions les label labels labelstr seg segs segmentation segmentations aseg
    roi region gt truth groundtruth consensus manual prob probs probability probabilities map pred
    prediction predictions ples pve wm gm csf white matter tissue brain bet stripped head
    image images imagestr img scan scans volume volumes data raw orig original nifti nii dicom
    anat derivatives preproc preprocessed reg registered resampled corrected bias to in space desc
    ax axial tra sag cor tse se mri mr reference ref guide copy
    filled recovered damaged trimmed residual uncertainty foreground background outlines empty
    scene shapes clip clips video videos frames patient subject sub case
"""
_GENERIC_WORDS = frozenset(_GENERIC_TEXT.split())


class SubjectMatch(enum.IntEnum):
    """The confidence that two files or layers belong to the same subject."""

    NONE = 0
    NOT_EXCLUDED = 1
    PLAUSIBLE = 2  # nothing tells them apart, as with “mask” beside “patient 7”
    LIKELY = 3  # one name starts with the other
    CERTAIN = 4


def contrast_in(name: str) -> str | None:
    """Return the MRI contrast that a name mentions, such as "flair", or None."""
    found = _CONTRAST.search(name.lower())
    return found and found[0]


def subject_words(*names: str) -> tuple[str, ...]:
    """Return the words and numbers in `names` that may identify a subject, without repeats."""
    words: list[str] = []
    for name in names:
        plain = _CONTRAST.sub(" ", _TECHNICAL.sub(" ", _CHANNEL_NUMBER.sub("", name.lower())))
        found = re.findall(r"[^\W\d_]+|\d+", plain)
        own = [word.lstrip("0") or "0" for word in found if word not in _GENERIC_WORDS]
        if not _starts_with(tuple(words[::-1]), tuple(own[::-1])):  # as in p01/p01_T1
            words += own[len(words) :] if _starts_with(tuple(own), tuple(words)) else own
    return tuple(words)


def match_words(one: tuple[str, ...], other: tuple[str, ...]) -> SubjectMatch:
    """Compare two results of `subject_words`."""
    if one == other:
        return SubjectMatch.CERTAIN
    if not (one and other):
        return SubjectMatch.PLAUSIBLE
    return (
        SubjectMatch.LIKELY
        if _starts_with(one, other) or _starts_with(other, one)
        else SubjectMatch.NONE
    )


def match_files(one: Path, other: Path) -> SubjectMatch:
    """Compare two files by their BIDS entities, or else by the differences in their paths."""
    subjects, visits = ([entity(path, key) for path in (one, other)] for key in ("sub", "ses"))
    if all(subjects):
        if subjects[0] != subjects[1] or (all(visits) and visits[0] != visits[1]):
            return SubjectMatch.NONE
        return SubjectMatch.CERTAIN if visits[0] == visits[1] else SubjectMatch.LIKELY
    if one.anchor != other.anchor:
        return SubjectMatch.NONE
    common = Path(os.path.commonpath([one.parent, other.parent]))
    folders = [path.parent.relative_to(common).parts for path in (one, other)]
    stems = [formats.split_name(path)[0] for path in (one, other)]
    words = [subject_words(*parts, stem) for parts, stem in zip(folders, stems, strict=True)]
    inherited = subject_words(common.name)
    if inherited and {*words} == {(), inherited}:  # p01/T1 and p01/p01_mask
        return SubjectMatch.CERTAIN
    match = match_words(*words)
    if match == SubjectMatch.NONE and one.parent == other.parent and _has_generic_name(one):
        return SubjectMatch.PLAUSIBLE
    apart = subject_words(*folders[0]) != subject_words(*folders[1])
    return SubjectMatch.NONE if match == SubjectMatch.PLAUSIBLE and apart else match


def subject_name(path: Path) -> str:
    """Return the file's stem, prefixed by its subject's folder if the stem names no subject."""
    stem = formats.split_name(path)[0]
    naming = [part for part in path.parent.parts[-3:] if subject_words(part)]
    return stem if subject_words(stem) or not naming else f"{naming[-1]}/{stem}"


def _has_generic_name(path: Path) -> bool:
    """Return whether a file's name has no number, and resembles no other in its folder."""
    words = subject_words(formats.split_name(path)[0])
    if any(word.isdigit() for word in words):
        return False
    others = (other for other in path.parent.glob("*") if other not in formats.files_of(path))
    named = (subject_words(formats.split_name(other)[0]) for other in others)
    return all(match_words(words, theirs) < SubjectMatch.LIKELY for theirs in named)


def _starts_with(longer: tuple[str, ...], start: tuple[str, ...]) -> bool:
    return longer[: len(start)] == start
