"""The command degrade."""

import argparse
import dataclasses
from pathlib import Path

from napari_ftnn.cli import batch
from napari_ftnn.io.settings import DEGRADE, Recipe
from napari_ftnn.tasks.damage import Damage


def run(arguments: argparse.Namespace) -> int:
    """Write a damaged copy of every input, and its mask."""
    saved = Recipe.load(arguments.settings, (DEGRADE,)).settings if arguments.settings else {}
    recipe = Damage(**saved | batch.given(arguments, Damage.declared()))
    outputs = batch.Outputs(arguments)

    def degrade(path: Path) -> None:
        source = batch.Input.load(path, arguments)
        volume = source.volume
        targets = outputs.names(path, ["damaged", "mask"])
        axes = batch.axes(volume, arguments, saved)
        damage = dataclasses.replace(recipe, axis=axes["axis"])
        region = arguments.mask and source.mask(arguments.mask)
        damaged, mask = damage.apply(volume.data, axes["channel_axis"], region)
        output = volume.holding(damaged, limits=volume.value_range())
        batch.save(targets["damaged"], output, arguments.source_type)
        flags = volume.with_channels(axes["channel_axis"]).holding(mask, name="mask")
        batch.save(targets["mask"], flags)
        if "settings" in targets:
            Recipe(DEGRADE, dataclasses.asdict(damage)).save(targets["settings"])
        if not arguments.quiet:
            print(f"{path} -> {', '.join(map(str, targets.values()))}")

    return batch.for_each(arguments.inputs, degrade)
