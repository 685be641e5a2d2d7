"""Every setting of a run, with its unit in its name."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from heartorso.case.activation import Activation
from heartorso.case.values import AlongAcross, NotNegative, Positive, Table, Vector


class Geometry(Table):
    image: Path | None = None
    """A chest CT, or one axial slice of it."""
    labels: Path | None = None
    """A label map, used in place of the segmentation."""
    label_scheme: Literal["auto", "heartorso"] = "auto"
    box_mm: Annotated[tuple[Positive, ...], Field(min_length=1, max_length=3)] | None = None
    """Bare tissue from the origin: one to three lengths."""
    levelsets: dict[str, Any] | None = None
    """Signed distances by name: files, or in Python also arrays and functions."""
    bounds_mm: tuple[Vector, Vector] | None = None
    """Two opposite corners of the space that level sets given as arrays or functions cover."""
    pixel_mm: Positive | None = None
    """The spacing of images and arrays that carry none."""
    window_hu: tuple[float, float] | None = None
    """The Hounsfield units of black and white, in a picture."""
    apex_mm: Vector | None = None
    """With mitral_mm, corrects the long axis."""
    mitral_mm: Vector | None = None


class Mesh(Table):
    kind: Literal["unfitted"] = "unfitted"
    spacing_mm: Positive = 1.0
    """The size of the elements in and near the heart."""
    coarsest_mm: Positive = 8.0
    """The largest element in the torso. At spacing_mm the grid is uniform."""
    cut_rule: Literal["laminate", "fraction"] = "laminate"
    element: Literal["box"] = "box"
    degree: Literal[1] = 1


class Tissue(Table):
    model: Literal["bidomain", "monodomain"] = "bidomain"
    cell: str = "mitchell-schaeffer"
    cell_parameters: dict[str, float] = Field(default_factory=dict)
    fibres: Literal["rule-based"] | Vector | Path = "rule-based"
    """Or one direction, or a vector image. In a box the default is along x."""
    helix_deg: tuple[float, float] = (60.0, -60.0)
    """The rule-based fibres' angle at the endocardium and at the epicardium."""
    sigma_i_s_per_m: AlongAcross = (0.25, 0.085)
    sigma_e_s_per_m: AlongAcross = (0.5, 0.3)
    speed_m_per_s: AlongAcross | None = (0.6, 0.27)
    surface_to_volume_per_mm: Positive | None = None
    """In place of speed_m_per_s: the conductivities alone then decide the speed."""


class Conductivities(Table):
    torso: Positive = 0.22
    lung: Positive = 0.05
    blood: Positive = 0.67
    fat: Positive = 0.035
    bone: Positive = 0.02


class Torso(Table):
    sigma_s_per_m: Conductivities = Conductivities()
    extend: bool = True
    """Complete a body that the scan cuts off."""


class Place(Table):
    """Exactly one of: a ball, a box, a mask, or a ball at a named site."""

    centre_mm: Vector | None = None
    site: Literal["rv-apex", "rvot", "lv-lateral"] | None = None
    radius_mm: Positive | None = None
    box_mm: tuple[Vector, Vector] | None = None
    mask: Path | None = None


class Stimulus(Place):
    start_ms: NotNegative = 0.0
    duration_ms: Positive = 2.0
    strength_mv_per_ms: float = 36.0


class Initial(Place):
    state: dict[str, float]


class Region(Place):
    """A place, and the tissue keys that differ there."""

    cell_parameters: dict[str, float] = Field(default_factory=dict)
    fibres: Vector | None = None
    sigma_i_s_per_m: AlongAcross | None = None
    sigma_e_s_per_m: AlongAcross | None = None
    speed_m_per_s: AlongAcross | None = None
    surface_to_volume_per_mm: Positive | None = None


class Motion(Table):
    kind: Literal["none"] = "none"


class Time(Table):
    duration_ms: Positive = 500.0
    step_ms: Positive | Literal["auto"] = "auto"
    scheme: Literal["auto"] = "auto"


class Solver(Table):
    mass: Literal["corrected", "lumped", "consistent"] = "corrected"
    """The default, "corrected", is the lumped mass with the correction of front speed."""
    coupling_ms: NotNegative | Literal["auto"] = "auto"
    """The time between two solves of the torso; 0 solves it at every step."""
    precision: Literal["auto", "single", "double"] = "auto"
    kernel: Literal["auto", "compiled", "scipy"] = "auto"


class Output(Table):
    electrodes: Literal["standard", "none"] | Path = "standard"
    """Or a CSV with the columns name, x, y, z."""
    fields_every_ms: NotNegative = 0.0
    """0 writes no fields."""
    activation_mv: float | Literal["auto"] = "auto"
    """Activation is the first rise through this; "auto" is midway from rest to peak."""
    repolarisation_percent: Annotated[float, Field(gt=0, lt=100)] = 90.0
    """Repolarisation is the return by this much of the way from peak to rest."""


class Case(Table):
    """All the settings of one run."""

    geometry: Geometry
    mesh: Mesh = Mesh()
    tissue: Tissue = Tissue()
    torso: Torso = Torso()
    activation: Activation = Activation()
    stimulus: tuple[Stimulus, ...] = ()
    initial: tuple[Initial, ...] = ()
    region: tuple[Region, ...] = ()
    motion: Motion = Motion()
    time: Time = Time()
    solver: Solver = Solver()
    output: Output = Output()
