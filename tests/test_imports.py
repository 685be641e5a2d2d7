import subprocess
import sys

RUN = """
import sys, heartorso
heartorso.run
print(*sys.modules)
"""
ONLY_WHEN_USED = {
    *("SimpleITK", "nibabel", "pydicom", "meshio", "mmgpy"),
    *("matplotlib", "jinja2", "scipy.signal", "scipy.stats"),
}


def test_a_run_imports_no_reader_and_no_drawing_before_it_needs_them():
    printed = subprocess.run([sys.executable, "-c", RUN], capture_output=True, check=True).stdout
    assert not ONLY_WHEN_USED & set(printed.decode().split())
