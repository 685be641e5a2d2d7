import gzip

import numpy as np
import SimpleITK as sitk
from typer.testing import CliRunner

from heartorso.cli.commands import app
from heartorso.geometry import Grid

PRIVATE = {
    "0010|0010": "Quixote^Dulcinea",
    "0010|0020": "MRN8675309",
    "0010|0030": "19470314",
    "0008|0020": "20190827",
    "0008|0080": "Toboso General",
    "0008|103e": "Quixote 75 %",
    "0020|4000": "Dulcinea",
}


def test_nothing_of_a_header_reaches_a_result_or_the_terminal(tmp_path, phantom):
    scan = phantom[0]
    grid = Grid(scan.grid.origin_mm * [1, 1, 0], scan.grid.spacing_mm, (*scan.grid.shape[:2], 1))
    image = sitk.GetImageFromArray(scan.on(grid).T.astype(np.int16))
    image.SetSpacing(grid.spacing_mm.tolist())
    for tag, text in (PRIVATE | {"0008|0060": "CT", "0028|0301": "YES"}).items():
        image.SetMetaData(tag, text)
    sitk.WriteImage(image, tmp_path / "a.dcm")
    assert b"Quixote" in (tmp_path / "a.dcm").read_bytes()

    out, quick = tmp_path / "out", ["--set", "time.duration_ms=5", "--set", "mesh.spacing_mm=2"]
    ran = CliRunner().invoke(app, ["run", str(tmp_path / "a.dcm"), "-o", str(out), *quick])
    assert ran.exit_code == 0
    assert "burned" in ran.stderr and "report.html" in ran.stdout.partition("Look at")[2]
    files = [file for file in out.rglob("*") if file.is_file()]
    texts = [(gzip.decompress if f.suffix == ".gz" else bytes)(f.read_bytes()) for f in files]
    everything = b"".join([ran.output.encode(), *texts])
    for word in ("Quixote", "Dulcinea", "MRN8675309", "19470314", "20190827", "Toboso"):
        assert word.encode() not in everything
