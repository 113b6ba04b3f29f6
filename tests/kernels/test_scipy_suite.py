"""SciPy's own tests, from its installed package, with our functions patched in."""

import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from batchlti._engine import core

PLUGIN = """
import scipy.linalg, batchlti.linalg
for name in set(batchlti.linalg.__all__) - {"eigvals"}:
    setattr(scipy.linalg, name, getattr(batchlti.linalg, name))
"""


def test_scipys_tests_pass(tmp_path, monkeypatch):
    folder = Path(find_spec("scipy.linalg").origin).parent / "tests"
    if not folder.exists():
        pytest.skip("this SciPy was installed without its tests")
    (tmp_path / "drop_in.py").write_text(PLUGIN)
    # Under an environment inside the checkout, pytest would apply this project's settings.
    (tmp_path / "pytest.ini").write_text("[pytest]")
    monkeypatch.setenv("BATCHLTI_ISA", core.module.isa)
    tests = [folder / "test_solvers.py", f"{folder / 'test_matfuncs.py'}::TestExpM"]
    command = [sys.executable, "-m", "pytest", "-q", "-p", "drop_in", "-p", "no:cacheprovider"]
    command += ["-c", "pytest.ini", "--capture=sys"]  # lets a sanitizer's report through
    run = subprocess.run([*command, *tests], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout[-5000:] + run.stderr[:5000]
