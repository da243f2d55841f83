import pytest
from support import FINELY_CUT, sweep_command

STUDY = """
profile = "gaussian"
N = [6, 12, 18]
t = [0, 0.25, 0.5]

[pde.converged]
tolerance = 1e-6

[pde.fd]
method = "finite-difference"
domain = [-6, 6]
dx = "1/512"
dt = "dx/30"
"""


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """A study of many segments and slabs, and its store from one local worker."""
    directory = tmp_path_factory.mktemp("undisturbed")
    (directory / "study.toml").write_text(STUDY)
    done = sweep_command("run", "study.toml", "--workers", 1, cwd=directory, program=FINELY_CUT)
    assert done.returncode == 0, done.stderr
    return directory / "study.toml", directory / "study.zarr"
