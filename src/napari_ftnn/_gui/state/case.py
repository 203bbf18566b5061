"""A case: one subject's layers, and the settings chosen for them."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, Generic, TypeVar

from napari.layers import Layer
from psygnal import Signal

from napari_ftnn._gui.state import layers, masks, ownership
from napari_ftnn._gui.state.decisions import Decisions
from napari_ftnn._gui.state.findings import Findings
from napari_ftnn._io.subject_matching import subject_name
from napari_ftnn._tasks import BACKGROUND, COMPLETE, IMPULSE, RPCA

T = TypeVar("T")

DEFAULT_METHOD = "ftnn+"
_REGION_NAME = re.compile(r"(?<![a-z])(roi|region)", re.IGNORECASE)
_IGNORE_NAME = re.compile(r"ignore", re.IGNORECASE)
_EMPTY_NAME = re.compile(r"empty|background", re.IGNORECASE)


class Setting(Generic[T]):
    """A descriptor for one value of a case: the user's choice, or else a default.

    The default may be a function of the case. A `carried` choice passes on to the next case. One
    that is `for_image` is reset when the image changes.
    """

    def __init__(
        self, default: T | Callable[[Any], T], *, carried: bool = False, for_image: bool = False
    ) -> None:
        self._default, self.carried, self.for_image = default, carried, for_image

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, case: "Case", owner: type) -> T:
        default: Any = self._default
        if self._name not in case.chosen and callable(default):
            return default(case)
        return case.chosen.get(self._name, default)

    def __set__(self, case: "Case", value: T) -> None:
        case.choose(self._name, value)


def _image(case: "Case") -> Layer | None:
    """Return the default image: the newest in-memory copy that has NaNs, or else the first."""
    first, *others = case.images or [None]
    copies = [x for x in others if layers.source_path(x) is None and layers.has_gaps(x)]
    return copies[-1] if copies else first


def _mask(case: "Case") -> Layer | None:
    return masks.default_mask(case.layers, case.image)


def _missing(case: "Case") -> str:
    gaps = case.mask is None and case.image is not None and layers.has_gaps(case.image)
    return "nan" if gaps else "mask"


def _reference(case: "Case") -> Layer | None:
    return layers.linked(case.layers, case.image, "reference")


def _undamaged_image(case: "Case") -> Layer | None:
    return layers.made_from(case.layers, case.image, ("damaged",))


def _whole_clip(case: "Case") -> Layer | None:
    return layers.made_from(case.layers, case.image, ("damaged", "trimmed"))


def _truth(case: "Case") -> Layer | None:
    labels = (x for x in case.layers if layers.is_labels(x))
    return case.reference or next(iter(case.images), None) or next(labels, None)


def _preset(case: "Case") -> str:
    image = case.image
    noisy = image is not None and (layers.link(image, "noisy") or image.ndim == 2)
    return IMPULSE.name if noisy else BACKGROUND.name


def _compared_job(case: "Case") -> str:
    return RPCA.name if layers.link(case.image, "noisy") else COMPLETE.name


def _region(case: "Case") -> Layer | None:
    pictures = (x for x in case.layers if x.ndim == 2 and masks.is_region(x))
    named = (x for x in pictures if _REGION_NAME.search(x.name) and x is not case.ignore)
    return next(named, None)


def _ignored(case: "Case") -> Layer | None:
    pictures = (x for x in case.layers if x.ndim == 2 and masks.is_region(x))
    return next((x for x in pictures if _IGNORE_NAME.search(x.name)), None)


def _empty_scene(case: "Case") -> Layer | None:
    pictures = (x for x in case.images if x.ndim == 2 and x is not case.image)
    return next((x for x in pictures if _EMPTY_NAME.search(x.name)), None)


class Case:
    """One subject's layers and settings. Controls are linked to these, and keep no state."""

    changed = Signal()
    outside_layer_chosen = Signal(object)
    image: Setting[Layer | None] = Setting(_image)
    reference: Setting[Layer | None] = Setting(_reference, for_image=True)
    match: Setting[str] = Setting("auto")

    # Complete.
    missing: Setting[str] = Setting(_missing, for_image=True)
    mask: Setting[Layer | None] = Setting(_mask)
    missing_value: Setting[str] = Setting("0.0")
    labels: Setting[str] = Setting("", carried=True)
    threshold: Setting[str] = Setting("", carried=True)
    guide: Setting[Layer | None] = Setting(None)
    guide_2: Setting[Layer | None] = Setting(None)
    guide_3: Setting[Layer | None] = Setting(None)
    guide_4: Setting[Layer | None] = Setting(None)
    tissue: Setting[Layer | None] = Setting(None)
    method: Setting[str] = Setting(COMPLETE.default_method, carried=True)
    fill: Setting[str] = Setting("auto", carried=True)
    grow: Setting[float] = Setting(0.0, carried=True)
    uncertainty: Setting[bool] = Setting(False, carried=True)

    # Restore.
    noise: Setting[str] = Setting("auto", carried=True)
    strength: Setting[float] = Setting(1.0, carried=True)
    find_damage: Setting[bool] = Setting(True, for_image=True)
    known_damage: Setting[Layer | None] = Setting(None, for_image=True)
    findings: Setting[Findings | None] = Setting(None, for_image=True)

    # Separate.
    preset: Setting[str] = Setting(_preset, for_image=True)
    separation_method: Setting[str] = Setting(DEFAULT_METHOD, carried=True)
    region: Setting[Layer | None] = Setting(_region)
    ignore: Setting[Layer | None] = Setting(_ignored)
    empty: Setting[Layer | None] = Setting(_empty_scene, for_image=True)
    empty_frame: Setting[str] = Setting("", for_image=True)
    shadows: Setting[str] = Setting("ignore", carried=True)
    camera: Setting[str] = Setting("auto", carried=True)
    footage: Setting[str] = Setting("auto", carried=True)  # the option `preset` of a clip
    sensitivity: Setting[float] = Setting(BACKGROUND.declared_options["sensitivity"].default)

    # The other widgets.
    undamaged_image: Setting[Layer | None] = Setting(_undamaged_image)
    damage_region: Setting[Layer | None] = Setting(lambda c: masks.default_mask(c.layers, None))
    whole_clip: Setting[Layer | None] = Setting(_whole_clip)
    truth: Setting[Layer | None] = Setting(_truth, for_image=True)
    compared_job: Setting[str] = Setting(_compared_job, for_image=True)
    inside: Setting[Layer | None] = Setting(None)

    GUIDES = ("guide", "guide_2", "guide_3", "guide_4")

    def __init__(self, before: "Case | None" = None) -> None:
        self.layers: list[Layer] = []  # in the order in which they joined
        self.name = ""  # until it has had an image
        self.unsaved: set[str] = set()  # such as "the fill"
        self.decisions: dict[str | None, Decisions] = {}  # on events, by their clip's layer id
        # It also holds the values of controls that have no setting above, by their own keys.
        self.chosen: dict[str, Any] = {}
        self._carried: dict[str, Any] = {}  # the choices that pass on to the next case
        self._inherited: set[str] = set()  # those of them that nobody has made for this case
        if before is not None:
            self.inherit(before)

    def inherit(self, before: "Case") -> None:
        """Take the carried choices of another case, except where this one has its own."""
        for key, value in before._carried.items():
            if key in self._inherited or key not in self._carried:
                self.chosen[key] = self._carried[key] = value
                self._inherited.add(key)

    @property
    def images(self) -> list[Layer]:
        return [layer for layer in self.layers if layers.is_input(layer)]

    @property
    def has_results(self) -> bool:
        return any(ownership.run_of(layer) is not None for layer in self.layers)

    @property
    def guides(self) -> list[Layer]:
        return [guide for name in self.GUIDES if (guide := getattr(self, name)) is not None]

    def add(self, layer: Layer) -> None:
        """Add a layer. The first input image gives the case its name."""
        if layer not in self.layers:
            self.layers.append(layer)
        if not self.name and layers.is_input(layer):
            path = layers.source_path(layer)
            self.name = subject_name(Path(path)) if path else layer.name

    def drop(self, layer: Layer) -> None:
        """Remove a layer, and forget the choices that refer to it."""
        self.layers = [other for other in self.layers if other is not layer]
        self.chosen = {key: value for key, value in self.chosen.items() if value is not layer}

    def uses(self, layer: Layer) -> bool:
        """Return whether the user has chosen the layer for any setting."""
        return any(value is layer for value in self.chosen.values())

    def choose(self, key: str, value: Any, *, carried: bool = False) -> None:
        """Set one value, and emit `changed`."""
        self.update({key: value}, carried=carried)

    def update(self, values: dict[str, Any], *, carried: bool = False) -> None:
        """Set several values, and emit `changed` once."""
        if "image" in values and values["image"] is not self.image:
            self._forget_the_image(values["image"])
        if "mask" in values and values["mask"] is not self.mask:
            self._forget_the_mask(values["mask"])
        for key, value in values.items():
            self.chosen[key] = value
            if carried or getattr(vars(Case).get(key), "carried", False):
                self._carried[key] = value
                self._inherited.discard(key)
            if isinstance(value, Layer) and value not in self.layers and key != "truth":
                self.outside_layer_chosen.emit(value)
        self.changed.emit()

    def forget(self, *keys: str) -> None:
        """Reset the named settings to their defaults."""
        self._forget(*keys)
        self.changed.emit()

    def results(
        self, group: str, source: Layer | None = None, *, holding: str | None = None
    ) -> dict[str, Layer]:
        """Return the layers of the last run of `group` on the image (or `source`), by role.

        With `holding`, use the last run that still has a layer of that role.
        """
        source, runs = source or self.image, {}
        for layer in self.layers:
            run, of_group = ownership.run_of(layer), layers.link(layer, "group") == group
            if run is not None and of_group and layers.is_result_of(layer, source):
                runs[run, layers.link(layer, "role")] = layer
        last = max((run for run, role in runs if holding in (None, role)), default=None)
        return {role: layer for (run, role), layer in runs.items() if run == last}

    def _forget(self, *keys: str) -> None:
        self.chosen = {key: value for key, value in self.chosen.items() if key not in keys}
        self._carried = {key: value for key, value in self._carried.items() if key not in keys}

    def _forget_the_mask(self, new: Layer | None) -> None:
        """Reset the settings that select from the mask, where the `new` one is of another kind."""
        if layers.link(new, "role") is not None:  # painted here; the next case's file needs them
            for key in ("labels", "threshold"):
                self.chosen.pop(key, None)
        elif self.mask is not None:
            self._forget("labels", "threshold")

    def _forget_the_image(self, new: Layer | None) -> None:
        """Reset the settings that do not apply to the `new` image."""
        self._forget(*(key for key, it in vars(Case).items() if getattr(it, "for_image", False)))
        self._forget(*(key for key in self.GUIDES if self.chosen.get(key) is new))
        if not masks.may_be_for(self.chosen.get("mask"), new):
            self._forget("mask", "labels", "threshold")
