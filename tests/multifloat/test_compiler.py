import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import ROOT, reference, snapshot, sweep_command

VALUE = "import sweep; print(sweep.ensemble('gaussian', 5, 0.125, 0.5).item())"
ROW = next(
    r for r in reference("ensemble_points") if (r["N"], r["t"], r["x"]) == ("5", "0.5", "0.125")
)
EXPECTED = complex(float(ROW["re"]), float(ROW["im"]))


def python(code, cwd, **env):
    done = sweep_command(code, program=(sys.executable, "-B", "-c"), cwd=cwd, env=env)
    assert done.returncode == 0, done.stderr
    return done


def test_kernels_compile_once_outside_the_package_and_again_when_it_changes(tmp_path):
    shutil.copytree(
        ROOT / "sweep", tmp_path / "sweep", ignore=shutil.ignore_patterns("__pycache__")
    )
    before = snapshot(tmp_path / "sweep")

    def evaluate(_=None):
        done = python(VALUE, tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache"))
        assert complex(done.stdout) == pytest.approx(EXPECTED, abs=1e-12)
        return "Compiling" in done.stderr

    with ThreadPoolExecutor() as pool:
        assert any(list(pool.map(evaluate, range(2))))
    assert not evaluate()
    assert snapshot(tmp_path / "sweep") == before
    with open(tmp_path / "sweep" / "multifloat" / "arithmetic.py", "a") as inlined_file:
        inlined_file.write("# changed\n")
    assert evaluate()


def test_an_unwritable_cache_falls_back_on_a_private_temporary_one(tmp_path):
    (tmp_path / "file").touch()
    code = "from sweep.multifloat.compiler import cache_directory; print(cache_directory())"
    done = python(
        code, tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "file" / "x"), TMPDIR=str(tmp_path)
    )
    (private,) = tmp_path.glob("nls-sweep-*")
    assert done.stdout.startswith(str(private))
    assert private.stat().st_mode & 0o077 == 0


@pytest.mark.skipif(subprocess.getoutput("uname -m") != "x86_64", reason="names x86 targets")
@pytest.mark.parametrize("cpu", ["haswell", "nehalem"], ids=["no AVX-512", "no FMA"])
def test_results_hold_on_a_lesser_cpu(cpu, tmp_path):
    code = f"""{VALUE}
from support import SOLITON, solve, travelling_soliton
run = dict(domain=[-20, 20], dx="5/128", dt=0.01, order=6, limbs=2)
x, (frame,) = solve(run, t=0.1, x=[-0.5, 0, 0.25], **SOLITON)
print(abs(frame.u - travelling_soliton(x, 0.1)).max())
"""
    done = python(code, ROOT / "tests", NUMBA_CPU_NAME=cpu, NUMBA_CPU_FEATURES="")
    value, error = done.stdout.split()
    assert complex(value) == pytest.approx(EXPECTED, abs=1e-14)
    assert float(error) < 1e-12
