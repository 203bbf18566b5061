"""The plan of the Restore dock: a case's choices as a call of `restore`."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer

from napari_ftnn._engine.job import method_options
from napari_ftnn._engine.layout import Layout
from napari_ftnn._engine.task import Task
from napari_ftnn._gui.state import layers, masks
from napari_ftnn._gui.state.case import Case
from napari_ftnn._gui.state.findings import Findings
from napari_ftnn._gui.state.plan import Plan
from napari_ftnn._gui.state.result_layers import Output
from napari_ftnn._gui.state.solving import Reader, Request
from napari_ftnn._io.diffusion import gradients_of
from napari_ftnn._io.layers import layer_data
from napari_ftnn._restore.result import REMARK
from napari_ftnn._restore.summary import NOTHING_FOUND
from napari_ftnn._run_config import RunConfig
from napari_ftnn._tasks import RESTORE
from napari_ftnn._utils.arrays import as_numpy_or_dask

DAMAGE = "damage"  # the role of the layer that marks what was found


@dataclasses.dataclass(frozen=True)
class _DamageOutput(Output):
    findings: Findings | None = None


class Restoration(Plan):
    """The plan for finding and repairing the noise and damage of a case's image."""

    group, work, tasks = "restore", "the restored image", (RESTORE.name,)

    @property
    def task(self) -> Task[Any]:
        return RESTORE

    @property
    def method(self) -> str:
        return RESTORE.default_method

    @property
    def counts_iterations(self) -> bool:
        return False

    @property
    def main_role(self) -> str:
        return RESTORE.estimate

    def main_settings(self) -> dict[str, Any]:
        case = self.case
        return {"noise": case.noise, "strength": case.strength, "find_damage": case.find_damage}

    def load(self, config: RunConfig) -> None:
        if config.missing_value is not None:
            raise ValueError(
                "Restore takes NaNs or a mask as missing. Remove missing_value from the file."
            )
        options = method_options(RESTORE, config.settings)[1]
        self.case.update({name: getattr(options, name) for name in self.main_settings()})

    def readers(self, image: Layer) -> dict[str, Reader]:
        readers: dict[str, Reader] = {}
        if (mask := self.case.known_damage) is not None:
            readers["missing"] = masks.mask_reader(mask, image, self.case.match)
        if image.ndim == 4:
            readers["gradients"] = partial(gradients_of, layers.volume(image), {})
        return readers

    def outlined(self) -> list[Layer | None]:
        return [self.case.known_damage]

    def output_maker(self) -> Callable[[Request, Any], list[Output]]:
        # A mask that is used as it is already shows the damage.
        shows_damage = self.case.find_damage or self.case.known_damage is None
        return partial(_outputs, self.image.rgb, shows_damage)

    def describer(self) -> Callable[[Request, Any], str]:
        return _description

    def before_showing(self, viewer: ViewerModel, image: Layer, output: Output) -> None:
        if isinstance(output, _DamageOutput) and image is self.case.image:
            self.case.findings = output.findings


def add_absent_sections(viewer: ViewerModel, case: Case) -> None:
    """If the case's image is a numbered series with gaps, go on with a copy that has NaNs there."""
    image = layers.require(case.image)
    volume = layers.volume(image)
    if (whole := RESTORE.prepare_volume(volume)) is not volume:
        whole = whole.replace(name=f"{image.name} with gaps")
        case.image = viewer.add_layer(Layer.create(*layer_data(whole)))


def _description(request: Request, result: Any) -> str:
    """Return what the status adds to the result's own summary."""
    is_unchanged = result.summary.startswith(NOTHING_FOUND)
    return "" if is_unchanged else "The result is an estimate, and not for diagnosis."


def _outputs(rgb: bool, shows_damage: bool, request: Request, result: Any) -> list[Output]:
    """Return the layers of a run: the result, what was removed, and the damage."""
    outputs = [
        Output("recovered", result.recovered, remark=REMARK),
        Output.measure("removed", result.removed),
    ]
    if shows_damage:
        settings = result.settings
        shape, axes = tuple(request.data.shape), (settings["axis"], settings["channel_axis"])
        findings = Findings.of(result, Layout.of(shape, *axes, takes_2d=True), rgb)
        damage = as_numpy_or_dask(result.damage).any(axis=-1) if rgb else result.damage
        outputs.append(_DamageOutput(DAMAGE, damage, findings=findings))
    return outputs
