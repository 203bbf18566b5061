"""How `complete` uses the tile driver: it solves only around holes, with guides and fills."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy import ndimage

from napari_ftnn._engine.driver import TileDriver
from napari_ftnn._engine.inputs import Source
from napari_ftnn._engine.job import Job
from napari_ftnn._engine.method import Step
from napari_ftnn._engine.pieces import Piece, PieceSolver, Summary
from napari_ftnn._engine.statistics import CELL, InputStatistics, Scaling
from napari_ftnn._engine.tiling import Tiling
from napari_ftnn._inpaint.fill import fill
from napari_ftnn._inpaint.group import USELESS_GUIDE, Group, Lesions, Surroundings
from napari_ftnn._inpaint.guides import InRegister, aligned_guides
from napari_ftnn._inpaint.options import NATURAL_COST
from napari_ftnn._inpaint.source import FillSource
from napari_ftnn._inpaint.subject_outline import Background, beyond_outline, has_holes
from napari_ftnn._io.diffusion import checked_gradients
from napari_ftnn._utils.arrays import pad_region, region_shape, relative_region
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Array, Mask, Region, Shape, Sliceable
from napari_ftnn.metrics._range import nominal_range

_MOST_BOXES = 8  # with more holes than this, one box covers them all
# Voxels around a hole: room for the model's blocks, and for a held-back copy of the hole.
_LEAST_MARGIN, _MOST_MARGIN = 16, 40
# Measured peak memory, in float32 copies of one stack.
_COPIES_PER_MEMBER, _COPIES_PER_GUIDE, _COPIES_FOR_SEARCH, _COPIES_FOR_TISSUE = 8, 6, 6, 30
# A natural fill searches this many voxels around a tile: the first margin that it can afford.
_SEARCH_MARGINS = (512, 256, 128, 64, 32)
_MOST_SEARCHED = 1 << 26  # voxels; a larger search takes longer than the fill
_HIGHEST_PSNR = 140.0  # dB; float32's own resolution


class FillTiling(Tiling):
    """Plans pieces around the holes, so that the cost follows their size."""

    neighbours = 2

    def copies(self, job: Job, shape: Shape) -> float:
        copies = super().copies(job, shape)
        if job.shared.fill == "tissue":
            copies = max(copies, _COPIES_FOR_TISSUE)
        copies += _COPIES_PER_MEMBER * (self.members(job) * (1 + job.shared.uncertainty) - 1)
        return float(copies + _COPIES_PER_GUIDE * job.other_images)

    def flops(self, job: Job, shape: Shape) -> float:
        fills = 1.0
        if job.shared.fill != "tissue":
            fills += NATURAL_COST * (job.shared.fill == "natural") + 2 * job.shared.uncertainty
        return fills * super().flops(job, shape)

    def boxes(self, job: Job, found: InputStatistics) -> list[Region]:
        [everything] = super().boxes(job, found)
        boxes = _damage_boxes(found.damage, region_shape(everything))
        if not boxes:
            return []
        if job.shared.fill == "tissue":  # all of a mask's holes together decide which tissue it is
            return [enclosing(boxes)]
        return boxes if job.method.local else [everything]

    def solves_together(self, job: Job, found: InputStatistics) -> bool:
        predicts = job.method.borrows and found.gaps_differ
        return bool(predicts or found.member_lost or job.shared.fill == "natural")

    def context(self, job: Job, piece: Piece, ends: Shape, spare_bytes: int) -> Region:
        if job.shared.fill != "natural":
            return piece.group
        spare_bytes -= self.tile_bytes(job, region_shape(piece.tile.box))
        voxel_bytes = 4 * (_COPIES_FOR_SEARCH + _COPIES_PER_MEMBER * self.members(job))
        for margin in _SEARCH_MARGINS:
            margins = [margin if axis in job.layout.stack_axes else 0 for axis in range(len(ends))]
            context = pad_region(piece.group, margins, ends)
            voxels = math.prod(job.layout.along_stack(region_shape(context)))
            if voxels * voxel_bytes <= spare_bytes and voxels <= _MOST_SEARCHED:
                return context
        return piece.group


class FillSolver(PieceSolver):
    """Fills one piece, and returns its observed voxels exactly."""

    def __init__(self, job: Job, scaling: Scaling, piece: Piece, source: Source) -> None:
        super().__init__(job, scaling, piece, source)
        assert isinstance(source, FillSource)
        self._guides, self._gradients = source.read_guides(piece.group), None
        if source.gradients is not None and job.layout.member_axis is not None:
            self._gradients = source.gradients[piece.group[job.layout.member_axis]]
        self._lesions: Lesions | None = None
        self._cores: Mask | None = None  # the tissue fill's mask, before it was grown
        if job.shared.fill == "tissue":
            self._cores = source.read_ungrown(piece.group)[1]
            self._tissue = source.read_tissue(piece.group)

    def steps(self, workers: Workers) -> Iterator[Step]:
        if self.job.shared.invents and not self.job.layout.colour_image:
            self._keep_background()
        if self._cores is not None:
            values, missing = self.read(self.piece.group)
            tissue = None if self._tissue is None else self._as_stacks(self._tissue)
            self._lesions = Lesions(*self.to_unit(values, self._cores & missing), tissue)
        yield from super().steps(workers)

    def _keep_background(self) -> None:
        """Count the masked voxels that lie outside a stripped subject as observed background."""
        layout, inner = self.job.layout, relative_region(self.piece.group, self.piece.context)
        stacks, gaps = map(layout.to_stack, self.read(self.piece.group))
        spacing = np.asarray(self.job.stack_spacing or (1.0, 1.0, 1.0))
        beyond, levels = np.zeros_like(gaps), np.zeros((len(gaps), 1, 1, 1))
        for member, (stack, missing) in enumerate(zip(stacks, gaps, strict=True)):
            if has_holes(missing) and (background := Background.of(stack, missing)):
                beyond[member] = beyond_outline(background.holds(stack), missing, spacing)
                levels[member] = background.level
        if beyond.any():
            self.context_values = self.context_values.copy()  # it may be a view of the input
            self.context_values[inner] = layout.from_stack(np.where(beyond, levels, stacks))
            self.context_missing[inner] &= ~layout.from_stack(beyond)

    def _as_stacks(self, block: Array) -> Array:
        """Return a guide or a mask as stacks of the tile's shape: one, or one for each member."""
        stacks = self.job.layout.to_stack(block)
        return np.broadcast_to(stacks, (len(stacks), *region_shape(self.piece.tile.box))).copy()

    def iterate(self, workers: Workers) -> Iterator[Step]:
        if not self.gaps[self.wanted].any():
            yield Step(self.stacks, 0.0, 1.0, converged=True)
            return
        job, layout = self.job, self.job.layout
        inner = layout.along_stack(relative_region(self.piece.group, self.piece.context))
        group = Group(
            self.stacks,
            self.gaps,
            workers,
            job.stack_spacing,
            layout.colour_image,
            range(self.wanted.start, self.wanted.stop),
            layout.member_axis not in (None, layout.channel_axis),
            [self._as_stacks(guide) for guide in self._guides],
            lambda: Surroundings(*self.to_unit(*self.read(self.piece.context)), inner),
            getattr(job.options, "seed", 0),
            job.method.borrows,
            self._lesions,
            self._gradients,
        )
        yield from fill(group, self.solve, job.shared)

    def arrays(self, step: Step) -> dict[str, Array]:
        job, layout = self.job, self.job.layout
        stays_in_range = job.method.local or job.shared.invents
        estimate = self.from_unit(np.clip(step.estimate, 0, 1) if stays_in_range else step.estimate)
        # Values that the fill left alone skip the scaling's round trip, and come back exactly.
        values, missing = self.read(self.piece.region)
        np.copyto(estimate, values, where=~missing)
        if self._lesions is not None:
            same = (step.estimate == self._lesions.stacks) & ~self._lesions.cores
            np.copyto(estimate, values, where=layout.from_stack(same[self.wanted]))
        arrays = {job.task.estimate: estimate}
        if step.uncertainty is not None:
            spread = layout.from_stack(step.uncertainty[self.wanted]).astype(job.dtype)
            arrays["uncertainty"] = spread * (self.scaling.high - self.scaling.low)
        return arrays


class FillDriver(TileDriver):
    """The tile driver, with a grown mask, aligned guides and an estimate of the fill's PSNR."""

    tiling = FillTiling()
    solver = FillSolver

    def open(self, job: Job, data: Sliceable, arguments: Mapping[str, Any]) -> tuple[Job, Source]:
        missing, guide, tissue = (arguments.get(name) for name in ("missing", "guide", "tissue"))
        if tissue is not None and job.shared.fill != "tissue":
            raise ValueError(
                "A mask of the tissue serves only the tissue fill. Choose that fill too."
            )
        source = FillSource(data, missing, job, guide, tissue)
        source.guides_are_aligned = isinstance(guide, InRegister)
        volumes = 1 if job.layout.member_axis is None else job.layout.shape[job.layout.member_axis]
        source.gradients = checked_gradients(arguments.get("gradients"), volumes)
        return dataclasses.replace(job, other_images=len(source.guides)), source

    def prepare(self, job: Job, source: Source, budget: int, workers: Workers) -> None:
        assert isinstance(source, FillSource)
        if source.guides and not source.guides_are_aligned:
            source.set_guides(aligned_guides(source, job, budget, workers))

    def result_fields(
        self, source: Source, found: InputStatistics, summaries: list[Summary], stopped: bool
    ) -> dict[str, Any]:
        scored = [(s.expected_error, s.filled) for s in summaries if s.expected_error is not None]
        warnings = dict.fromkeys(text for summary in summaries for text in summary.warnings)
        doubts = tuple(text for text in warnings if text != USELESS_GUIDE)
        if stopped or not scored:
            return {"estimated_psnr": None, "doubts": doubts}
        scaling = found.scaling
        peak = nominal_range(source.data.dtype, scaling.low, scaling.high) / scaling.span
        error = sum(error * count for error, count in scored) / sum(count for _, count in scored)
        psnr = 10 * math.log10(peak**2 / error) if error else math.inf
        return {"estimated_psnr": min(psnr, _HIGHEST_PSNR), "doubts": doubts}


def _damage_boxes(damage: Mask, shape: Shape) -> list[Region]:
    """Return disjoint boxes that hold every damaged cell, with a margin around it."""
    labels, count = ndimage.label(damage, np.ones((3, 3, 3)))
    if count > _MOST_BOXES:
        labels = damage.astype(np.uint8)
    boxes = []
    for cells in ndimage.find_objects(labels):
        margin = min(max(min(region_shape(cells)) * CELL, _LEAST_MARGIN), _MOST_MARGIN)
        voxels = tuple(slice(part.start * CELL, part.stop * CELL) for part in cells)
        boxes.append(pad_region(voxels, margin, shape))
    return _merged(boxes)


def enclosing(boxes: list[Region]) -> Region:
    """Return the smallest box that holds all of `boxes`."""
    return tuple(
        slice(min(part.start for part in parts), max(part.stop for part in parts))
        for parts in zip(*boxes, strict=True)
    )


def _merged(boxes: list[Region]) -> list[Region]:
    """Replace boxes that overlap by their enclosing box, until none do."""
    for first, second in itertools.combinations(boxes, 2):
        pairs = list(zip(first, second, strict=True))
        if all(a.start < b.stop and b.start < a.stop for a, b in pairs):
            union = enclosing([first, second])
            return _merged([union, *(box for box in boxes if box not in (first, second))])
    return boxes
