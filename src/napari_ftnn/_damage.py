"""The task `degrade`: the damage that the Mask / corrupt dock and the command apply."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from napari_ftnn import degrade
from napari_ftnn._engine.budget import memory_budget
from napari_ftnn._engine.inputs import mask_axes
from napari_ftnn._engine.job import Job
from napari_ftnn._engine.layout import Layout
from napari_ftnn._engine.method import Cost, Method
from napari_ftnn._engine.result import Result
from napari_ftnn._engine.task import Driver, Input, Output, Task
from napari_ftnn._utils.arrays import as_sliceable, format_bytes, result_dtype
from napari_ftnn._utils.options import Options, option
from napari_ftnn._utils.types import Array, Mask, Sliceable

NOISES, FAULTS = degrade.NOISE.choices, degrade.DAMAGE.choices
IMPULSES = ("salt_pepper", "impulse")  # the noises that leave most values as they are
REGION = "region"
_BYTES_PER_VOXEL = 24  # the peak memory of adding noise


@dataclasses.dataclass(frozen=True, kw_only=True)
class Damage(Options):
    """The kind and amount of damage to apply."""

    kind: str = option(
        str,
        "random",
        "Damage",
        "What to remove, or which noise or fault to add.",
        choices=(*degrade.PATTERN.choices, REGION, *NOISES, *FAULTS),
    )
    sampling_rate: float | None = dataclasses.replace(
        degrade.SAMPLING_RATE,
        default=None,
        help="The fraction that is kept. Automatic is 0.1 for random voxels, otherwise 0.9.",
    ).field()
    size: int | None = degrade.SIZE.field()
    amount: float = degrade.AMOUNT.field()
    through_slices: bool = option(
        bool,
        False,
        "Through all slices",
        "Remove the region from every slice, not only where it is drawn.",
    )
    seed: int = degrade.SEED.field()
    axis: int = option(
        int, 0, "Slice axis", "The axis that runs through the slices.", low=-32, high=32
    )

    @property
    def kept(self) -> float:
        """Return the sampling rate, or its default for this kind of damage."""
        usual = 0.1 if self.kind == "random" else 0.9
        return usual if self.sampling_rate is None else self.sampling_rate

    def apply(
        self, data: Sliceable, channel_axis: int | None, region: Sliceable = None
    ) -> tuple[Array, Mask]:
        """Return a damaged copy, NaN where removed, and the mask of what was changed."""
        data = as_sliceable(data)
        is_marked = self.kind not in (*NOISES, *FAULTS)
        layout = Layout.of(tuple(data.shape), self.axis, channel_axis, takes_2d=not is_marked)
        needed, budget = _BYTES_PER_VOXEL * int(np.prod(data.shape)), memory_budget(None)
        if needed > budget:
            raise ValueError(
                f"Damaging this data takes {format_bytes(needed)}, and {format_bytes(budget)} "
                "can be spared. Trim or crop it first."
            )
        values, channel = np.asarray(data), layout.channel_axis
        alpha = channel is not None and values.shape[channel] == 4
        if self.kind in NOISES:
            damaged = degrade.add_noise(values, self.kind, amount=self.amount, seed=self.seed)
        elif self.kind in FAULTS:
            damaged = degrade.add_damage(
                values,
                self.kind,
                amount=self.amount,
                axis=self.axis,
                channel_axis=channel,
                seed=self.seed,
            )
        else:
            mask = self._mask(layout, region)
            lost = mask if channel is None else np.expand_dims(mask, channel)
            damaged = np.where(lost, np.nan, values.astype(result_dtype(values.dtype)))
        if alpha and channel is not None:
            np.moveaxis(damaged, channel, 0)[3] = np.moveaxis(values, channel, 0)[3]
        if not is_marked:
            changed = (damaged != values) & (self.kind in (*IMPULSES, *FAULTS))
            mask = changed if channel is None else changed.any(axis=channel)
        return damaged, mask

    def _mask(self, layout: Layout, region: Sliceable) -> Mask:
        shape = layout.without_channel(layout.shape)
        spatial = layout.without_channel(tuple(range(len(layout.shape))))
        if layout.colour_image and self.kind == "slices":
            raise ValueError("A single picture has no slices to remove. Choose another damage.")
        axis = 0 if layout.colour_image else spatial.index(layout.stack_axes[0])
        if self.kind != REGION:
            return degrade.missing_mask(
                shape, self.kind, sampling_rate=self.kept, size=self.size, axis=axis, seed=self.seed
            )
        if region is None or not np.any(region):
            raise ValueError("The region is empty. Paint or draw on the image first.")
        axes = mask_axes(tuple(region.shape), layout)
        mask = np.expand_dims(
            np.asarray(region, bool), tuple(a for a in range(len(layout.shape)) if a not in axes)
        )
        if layout.channel_axis is not None:
            mask = np.asarray(mask.any(axis=layout.channel_axis))
        if self.through_slices and not layout.colour_image:
            mask = np.asarray(mask.any(axis=axis, keepdims=True))
        return np.broadcast_to(mask, shape).copy()


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class _DamageResult(Result):
    damaged: Array
    mask: Mask


class _DamageDriver(Driver):
    """Damages the whole input in memory."""

    runs_remotely = False

    def run(self, task: Task[Any], data: Any, arguments: Mapping[str, Any]) -> _DamageResult:
        damage = Damage(**{key: arguments[key] for key in Damage.declared() if key in arguments})
        damaged, mask = damage.apply(data, arguments.get("channel_axis"), arguments.get("region"))
        settings = dataclasses.asdict(damage)
        return _DamageResult(
            damaged=damaged, mask=mask, settings=settings, history=(), converged=True, stopped=False
        )

    def forecast(self, job: Job, max_memory: Any, *, in_memory: bool) -> tuple[int, float, bool]:
        return _BYTES_PER_VOXEL * int(np.prod(job.layout.shape)), 0.0, False


_REGION_HELP = "for --kind region: a file that is non-zero there"
DEGRADE = Task(
    name="degrade",
    command="degrade",
    summary="mask or corrupt data, for experiments",
    examples=["scan.nii.gz --kind random --sampling-rate 0.1 -o damaged.nii.gz"],
    methods={"damage": Method("Damage", "", Damage, None, lambda *_: Cost(0, 0))},
    inputs=[Input("region", "mask", _REGION_HELP, is_main_mask=True)],
    outputs=[Output("damaged", "estimate"), Output("mask", "mask", has_channels=False)],
    result=_DamageResult,
    driver=_DamageDriver(),
)
