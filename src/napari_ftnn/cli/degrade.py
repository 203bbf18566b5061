"""The command degrade."""

import argparse
import dataclasses
from pathlib import Path

from napari_ftnn.cli import batch
from napari_ftnn.io.settings import DEGRADE, Recipe
from napari_ftnn.io.volume import display_limits
from napari_ftnn.tasks.damage import Damage


def run(arguments: argparse.Namespace) -> int:
    """Write a damaged copy of every input, and its mask."""
    saved = Recipe.load(arguments.settings, (DEGRADE,)).settings if arguments.settings else {}
    recipe = Damage(**saved | batch.given(arguments, Damage.declared()))
    outputs = batch.Outputs(arguments)

    def degrade(path: Path) -> None:
        volume = batch.load(path, arguments)
        targets = outputs.names(path, ["damaged", "mask"])
        axes = batch.axes(volume, arguments, saved)
        damage = dataclasses.replace(recipe, axis=axes["axis"])
        region = arguments.mask and batch.load_mask(arguments.mask, volume, arguments)
        damaged, mask = damage.apply(volume.data, axes["channel_axis"], region)
        output = dataclasses.replace(volume, data=damaged, limits=display_limits(volume))
        batch.save(targets["damaged"], output, volume.data.dtype if arguments.source_type else None)
        batch.save(
            targets["mask"], dataclasses.replace(volume, data=mask, name="mask", rgb=False), None
        )
        if "settings" in targets:
            Recipe(DEGRADE, dataclasses.asdict(damage)).save(targets["settings"])
        if not arguments.quiet:
            print(f"{path} -> {', '.join(map(str, targets.values()))}")

    return batch.for_each(arguments.inputs, degrade)
