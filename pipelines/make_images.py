"""Make the small inputs in images/: one axial slice of the phantom's CT, and its level sets.

Usage: python pipelines/make_images.py [FOLDER]
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import SimpleITK as sitk

import heartorso
from heartorso.imaging import write_phantom

FOUR_CHAMBERS_Z_MM = 0.0
BAND_MM = 12.0


def main(folder: Path) -> None:
    (folder / "phantom_levelsets").mkdir(parents=True, exist_ok=True)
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
