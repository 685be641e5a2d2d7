"""Make the small inputs in images/: the phantom's CT, a scar for it, a slice, and its level sets.

Usage: python pipelines/make_images.py [FOLDER]
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import SimpleITK as sitk

import heartorso
from heartorso.formats.nifti import write_nifti
from heartorso.geometry import Field, Grid
from heartorso.imaging import write_phantom
from heartorso.imaging.phantom.drawing import draw_phantom
from heartorso.physiology.coordinates.ventricular import Ventricles

FOUR_CHAMBERS_Z_MM = 0.0
BAND_MM = 12.0
VOXEL_MM, STEP_HU = 2.0, 40
SCAR_HEIGHT, SCAR_RADII_MM, CHANNEL_MM, RIM_MM, MOUTH_MM = 0.52, (23.0, 30.0), 9.0, 2.0, 9.0


def write_small_phantom(path: Path) -> None:
    """Without noise, and in few greys, the whole chest compresses to a small file."""
    scan = draw_phantom(noise_hu=0)[0]
    grid = Grid.covering(scan.grid.bounds, VOXEL_MM)
    write_nifti(Field(grid, (STEP_HU * (scan.on(grid) / STEP_HU).round()).astype("int16")), path)


def write_scar(anatomy: heartorso.Anatomy, path: Path) -> None:
    """Draw an oval scar: 2 is its core, 1 its rim and its channel, and 3 the basal mouth."""
    grid, axis = Grid.covering(anatomy.myocardium.bounds, 1.0), Ventricles(anatomy).axis
    points = grid.points()
    up_mm = (axis.apicobasal(points) - SCAR_HEIGHT) * axis.length_mm
    radius_mm = np.linalg.norm(np.cross(points - axis.apex_mm, axis.direction), axis=1)
    around_mm = np.radians(axis.angle_deg(points) % 360 - 180) * radius_mm

    def oval(wider_mm: float) -> np.ndarray:
        long_mm, wide_mm = np.add(SCAR_RADII_MM, wider_mm)
        return np.hypot(up_mm / long_mm, around_mm / wide_mm) < 1

    labels = 1 * oval(RIM_MM) + (oval(0) & (np.abs(around_mm) > CHANNEL_MM / 2))
    in_mouth = (np.abs(around_mm) < CHANNEL_MM) & (up_mm > SCAR_RADII_MM[0] - MOUTH_MM)
    labels[(labels == 1) & in_mouth] = 3
    labels *= anatomy.myocardium(points) < RIM_MM
    write_nifti(Field(grid, labels.reshape(grid.shape).astype("uint8")), path)


def main(folder: Path) -> None:
    (folder / "phantom_levelsets").mkdir(parents=True, exist_ok=True)
    write_small_phantom(folder / "phantom.nii.gz")
    write_scar(heartorso.segment(folder / "phantom.nii.gz"), folder / "phantom_scar.nii.gz")
    with TemporaryDirectory() as scratch:
        write_phantom(Path(scratch, "phantom.nii"))
        volume = sitk.ReadImage(Path(scratch, "phantom.nii"))
    _, _, level = volume.TransformPhysicalPointToIndex((0, 0, FOUR_CHAMBERS_Z_MM))
    ct = volume[:, :, level : level + 1]
    sitk.WriteImage(ct, folder / "phantom_slice.nii.gz")

    anatomy = heartorso.segment(folder / "phantom_slice.nii.gz")
    case = ["[geometry.levelsets]"]
    for name, levelset in anatomy.levelsets.items():
        # Rounding and clipping move no surface that matters, and the files compress well.
        distances = levelset.on(anatomy.image_grid).clip(-BAND_MM, BAND_MM).round(2)
        image = sitk.GetImageFromArray(distances.T)
        image.CopyInformation(ct)
        sitk.WriteImage(image, folder / "phantom_levelsets" / f"{name}.nii.gz")
        case.append(f'{name} = "phantom_levelsets/{name}.nii.gz"')
    (folder / "phantom_levelsets.toml").write_text("\n".join(case) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).resolve().parents[1] / "images")
