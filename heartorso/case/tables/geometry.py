"""The table of a case for its geometry: where the anatomy comes from, and how it is reshaped."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from heartorso.case.messages import SettingError, shown
from heartorso.case.values import (
    File,
    LevelSetSource,
    Positive,
    Table,
    Vector,
)

SHAPE_KEYS = ("heart_size", "wall_mm", "chest_size")
"""The keys of `[geometry]` that reshape an anatomy once it has been read."""


class Seeds(Table):
    """The `[geometry.seeds_mm]` table: a point in each organ of a picture, or in each piece of
    it."""

    myocardium: Annotated[tuple[Vector, ...], Field(min_length=1)]
    """A point in the ventricular wall, or a list with one point for each separate piece of it."""
    lv_blood: tuple[Vector, ...] = ()
    """A point or a list of points in the cavity of the left ventricle."""
    rv_blood: tuple[Vector, ...] = ()
    """A point or a list of points in the cavity of the right ventricle."""
    lungs: tuple[Vector, ...] = ()
    """A point in each lung."""
    bone: tuple[Vector, ...] = ()
    """A point or a list of points in bone."""
    fat: tuple[Vector, ...] = ()
    """A point or a list of points in fat."""
    vessels: tuple[Vector, ...] = ()
    """A point or a list of points in the atria and the great vessels."""
    body: tuple[Vector, ...] = ()
    """A point or a list of points in the rest of the body. Without one, the heart has no torso."""

    @classmethod
    def _with_defaults(cls, keys: dict[str, Any]) -> dict[str, Any]:
        def is_point(value: Any) -> bool:
            return isinstance(value, tuple) and any(isinstance(x, int | float) for x in value)

        return {name: (value,) if is_point(value) else value for name, value in keys.items()}


Scale = Annotated[float, Field(ge=0.7, le=1.4)]


class Geometry(Table):
    """The `[geometry]` table: the source of the anatomy, such as an image or a mesh."""

    image: File | None = None
    """A chest CT, or one axial slice of it, which is then simulated in 2D."""
    labels: File | None = None
    """A label map, a folder of masks, or a DICOM RTSTRUCT or SEG, used in place of the automatic
    segmentation."""
    mesh: File | dict[str, File | tuple[File, ...]] | None = None
    """A [volume mesh, a surface or a folder of them](meshes.md), or a table of the organs' files
    such as `{ myocardium = "heart.stl", lungs = ["left.stl", "right.stl"] }`."""
    mesh_unit: Literal["um", "mm", "cm", "m"] | None = None
    """The mesh's unit of length. By default it is found from the size of a human heart."""
    mesh_axes: str | None = None
    """The directions in the patient of the mesh's x, y and z, such as "RAS" for right, anterior and
    superior. The default is the frame in the file's header, or else "LPS"."""
    mesh_tags: str | None = None
    """The name of the mesh's array of tags, if it is not plain."""
    mesh_fibres: bool | None = None
    """Whether a mesh's own fibres replace the rule-based ones, as they do by default."""
    series: Annotated[int, Field(ge=1)] | None = None
    """The volume to use if a DICOM folder holds several, numbered as the warning lists them, with
    the best first. In a 4D image or label map, it selects the phase."""
    label_scheme: (
        Literal["auto", "heartorso", "totalsegmentator", "mmwhs", "acdc", "myops"]
        | dict[str, int | tuple[int, ...]]
    ) = "auto"
    """The numbering of the organs in the label map: a known scheme, or a table such as
    `{ myocardium = 2, lv = 3, lungs = [4, 5] }`. A table also names the tags of a mesh."""
    complete: bool = True
    """Whether labels or a mesh get [the chambers that they lack](inputs.md#missing-chambers)."""
    seeds_mm: Seeds | None = None
    """Points in the organs, from which a [picture that is not a chest CT](inputs.md) is
    segmented."""
    box_mm: Annotated[tuple[Positive, ...], Field(min_length=1, max_length=3)] | None = None
    """The side lengths of a cable, sheet or slab of tissue with one corner at the origin. A box is
    insulated, and has no torso and no ECG."""
    levelsets: dict[str, LevelSetSource] | None = None
    """The signed distance to each organ's surface, negative inside, by the organ's name. Each is a
    file or a shape, or in Python also an array or a function."""
    bounds_mm: tuple[Vector, Vector] | None = None
    """Two opposite corners of the space that is covered by level sets given as arrays or
    functions."""
    pixel_mm: Positive | None = None
    """The pixel spacing of images and arrays that state none, or whose header says 1 mm."""
    slice_mm: float | None = None
    """The distance between the slices of an image that states none, or whose header says 1 mm. It
    is negative if the first slice is nearest the head. In a stack of pictures it defaults to
    `pixel_mm`."""
    window_hu: tuple[float, float] | None = None
    """The Hounsfield units that black and white stand for in a picture such as a PNG."""
    apex_mm: Vector | None = None
    """The apex of the left ventricle. Together with `mitral_mm`, it replaces the estimated long
    axis."""
    mitral_mm: Vector | None = None
    """The centre of the mitral valve. Together with `apex_mm`, it replaces the estimated long
    axis."""
    heart_size: Scale | None = None
    """A factor on every length of the heart, for [another shape](people.md#other-shapes)."""
    wall_mm: Annotated[float, Field(ge=-2, le=8)] | None = None
    """How much thicker the walls of both ventricles are made, half of it on each face."""
    chest_size: tuple[Scale, Scale] | None = None
    """Factors on the width and on the depth of the chest around the heart."""

    @classmethod
    def _with_defaults(cls, keys: dict[str, Any]) -> dict[str, Any]:
        if isinstance(files := keys.get("mesh"), Mapping):
            mesh = {name: tuple(f) if isinstance(f, list) else f for name, f in files.items()}
            keys = keys | {"mesh": mesh}
        if not isinstance(table := keys.get("label_scheme"), Mapping):
            return keys
        ids = {name: tuple(i) if isinstance(i, list) else i for name, i in table.items()}
        for name, given in ids.items():
            if any(type(i) is not int for i in (given if isinstance(given, tuple) else [given])):
                raise SettingError(
                    ("label_scheme", name),
                    f" is {shown(given)}, but must be a whole number or a list of them, as in "
                    "{ myocardium = 2, lungs = [4, 5] }.",
                )
        return keys | {"label_scheme": ids}

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        sources = self._given("image", "labels")[:1] + self._given("mesh", "box_mm", "levelsets")
        if len(sources) != 1:
            found = f"has both {sources[0]} and {sources[1]}" if sources else "is empty"
            raise SettingError(
                (), f" {found}. Give one of: image and/or labels; mesh; box_mm; levelsets."
            )
        if self.box_mm:
            self._refuse_beside("box_mm", "apex_mm", "mitral_mm", *SHAPE_KEYS)
        if self.levelsets is None:
            self._refuse_beside(sources[0], "bounds_mm")
        if sources[0] != "image":
            self._refuse_beside(sources[0], "window_hu", "seeds_mm")
        if not self.mesh:
            self._refuse_beside(sources[0], "mesh_unit", "mesh_axes", "mesh_tags", "mesh_fibres")
        if sources[0] in ("mesh", "box_mm", "levelsets"):
            self._refuse_beside(sources[0], "slice_mm", "series")
        if self.labels:
            self._refuse_beside("labels", "seeds_mm")
        if self.seeds_mm:
            self._refuse_beside("seeds_mm", "window_hu")
        return self

    @model_validator(mode="after")
    def _pairs_agree(self) -> Self:
        if self.window_hu and self.window_hu[0] >= self.window_hu[1]:
            raise SettingError(("window_hu",), " must rise from black to white: [-250, 550].")
        pairs = sorted("LPSRAI".find(letter) % 3 for letter in self.mesh_axes or "LPS")
        if pairs != [0, 1, 2] or not set(self.mesh_axes or "") <= set("LPSRAI"):
            raise SettingError(
                ("mesh_axes",), ' needs one each of L or R, P or A, and S or I: "RAS".'
            )
        is_named = isinstance(self.label_scheme, str)
        if self.mesh and is_named and self.label_scheme not in ("auto", "heartorso"):
            raise SettingError(
                ("label_scheme",), " must be a table for a mesh: { myocardium = 1 }."
            )
        if self.slice_mm == 0:
            raise SettingError(("slice_mm",), " is 0. Give the step from one slice to the next.")
        if len(self._given("apex_mm", "mitral_mm")) == 1:
            raise SettingError((), ": apex_mm and mitral_mm go together. Give both or neither.")
        if self.apex_mm and self.apex_mm == self.mitral_mm:
            raise SettingError(("apex_mm",), " equals mitral_mm. Give the long axis's two ends.")
        return self
