"""The command degrade."""

import argparse
import dataclasses

from napari_ftnn._batch import inputs
from napari_ftnn._batch.outputs import Outputs, save
from napari_ftnn._batch.pairing import Subject
from napari_ftnn._damage import Damage
from napari_ftnn._run_config import DEGRADE, RunConfig


def run(arguments: argparse.Namespace) -> int:
    """Write a damaged copy of every input, and its mask."""
    saved = RunConfig.load(arguments.settings, (DEGRADE,)).settings if arguments.settings else {}
    config = Damage(**saved | inputs.given(arguments, Damage.declared()))
    subjects = inputs.subjects_of(arguments)
    outputs = Outputs(arguments, subjects)

    def degrade(subject: Subject) -> None:
        path = subject.path
        source = inputs.Input.load(path, arguments)
        volume = source.volume
        targets = outputs.names(path, ["damaged", "mask"])
        outputs.claim(*targets.values())
        axes = inputs.axes(volume, arguments, saved)
        damage = dataclasses.replace(config, axis=axes["axis"])
        region = source.mask(subject.files["mask"]) if arguments.mask else None
        damaged, mask = damage.apply(volume.data, axes["channel_axis"], region)
        output = volume.holding(damaged, limits=volume.value_range())
        save(targets["damaged"], output, arguments.source_type)
        flags = volume.with_channels(axes["channel_axis"]).holding(mask, name="mask")
        save(targets["mask"], flags)
        if "settings" in targets:
            RunConfig(DEGRADE, dataclasses.asdict(damage)).save(targets["settings"])
        if not arguments.quiet:
            print(f"{path} -> {', '.join(map(str, targets.values()))}")

    return inputs.for_each(subjects, degrade)
