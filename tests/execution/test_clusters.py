import os
import shlex
import socket
import subprocess
import urllib.request

import pytest
import yaml
from support import (
    BIN,
    FINELY_CUT,
    ROOT,
    assert_same_results,
    checkpoints,
    eventually,
    listening_addresses,
    need,
    started,
    sweep_command,
)

import sweep
from sweep.execution.batch import job_script
from sweep.execution.cluster_file import read_cluster_file

SLURM = 'system = "slurm"\nmax_jobs = 2\nmemory = "2GB"\nlog_directory = "logs"\n'
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())


@pytest.mark.parametrize(
    ("system", "mark"),
    [("slurm", "#SBATCH"), ("pbs", "#PBS"), ("sge", "#$"), ("lsf", "#BSUB"), ("htcondor", "Queue")],
)
def test_each_example_file_gives_a_job_script_with_tls(system, mark, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = job_script(read_cluster_file(ROOT / "cluster" / f"{system}.toml"))
    assert mark in script and "tls://" in script and "sweep-logs" in script
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('queue = "a; touch b"', "may hold only"),
        ('directives = ["--qos=a\\ntouch b"]', "single lines"),
        ('qeue = "a"', "did you mean 'queue'"),
        ('disk = "1GB"', "does not apply to slurm"),
    ],
)
def test_a_bad_cluster_file_is_refused(line, message, tmp_path):
    (tmp_path / "cluster.toml").write_text(SLURM + line)
    with pytest.raises(sweep.InputError, match=message):
        read_cluster_file(tmp_path / "cluster.toml")


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    need("slurmctld", "slurmd", "munged", "sbatch")
    directory = tmp_path_factory.mktemp("slurm")
    env = {"SLURM_CONF": str(directory / "slurm.conf")}

    def command(*words):
        return sweep_command(cwd=directory, program=words, env=env).stdout.split()

    command.env = env
    with started([ROOT / "cluster" / "one-node-slurm.sh", directory], directory / "log") as daemons:
        eventually((directory / "slurmd.log").exists, 30)
        eventually(lambda: command("sinfo", "--noheader", "--format=%T") == ["idle"], 60)
        assert listening_addresses(daemons) == {"127.0.0.1"}
        yield command


def test_slurm_replaces_a_cancelled_job_and_gives_the_local_result(slurm, undisturbed, tmp_path):
    (study, expected), store = undisturbed, tmp_path / "s.zarr"
    (tmp_path / "one.toml").write_text(SLURM.replace("max_jobs = 2", "max_jobs = 1"))
    command = [*FINELY_CUT, "run", study, "--out", store, "--cluster", "one.toml"]
    with started(command, tmp_path / "log", cwd=tmp_path, env=slurm.env) as driver:
        eventually(lambda: checkpoints(store))
        (job,) = slurm("squeue", "--noheader", "--format=%i")
        script = slurm("scontrol", "write", "batch_script", job, "-")
        key = script[script.index("--tls-key") + 1]
        assert any(word.startswith("tls://127.0.0.1:") for word in script)
        assert os.stat(os.path.dirname(key)).st_mode & 0o077 == 0
        assert listening_addresses(driver) == {"127.0.0.1"}
        slurm("scancel", job)
        assert driver.wait(400) == 0, (tmp_path / "log").read_text()
    assert len(os.listdir(tmp_path / "logs")) >= 4  # two files for each job
    assert_same_results(store, expected)
    eventually(lambda: not slurm("squeue", "--noheader"), 30)
    assert not os.path.exists(key)


def test_a_job_that_waits_is_explained_and_leaves_the_queue_on_ctrl_c(slurm, tmp_path):
    (tmp_path / "held.toml").write_text(SLURM + 'directives = ["--hold"]')
    command, log = [BIN / "sweep", "run", "quick", "--cluster", "held.toml"], tmp_path / "log"
    with started(command, log, cwd=tmp_path, env=slurm.env) as driver:
        eventually(lambda: "Waiting for a worker: the slurm jobs" in log.read_text())
        assert len(slurm("squeue", "--noheader", "--format=%i")) == 2
        driver.terminate()
        assert driver.wait(60) == 130
    assert not slurm("squeue", "--noheader")


def test_a_job_that_slurm_refuses_ends_the_run_with_its_reason(slurm, tmp_path):
    (tmp_path / "bad.toml").write_text(SLURM + 'queue = "nowhere"')
    done = sweep_command("run", "quick", "--cluster", "bad.toml", cwd=tmp_path, env=slurm.env)
    assert done.returncode == 1
    assert "invalid partition" in done.stderr and "Traceback" not in done.stderr


def test_the_compose_file_is_valid_and_publishes_on_loopback_only():
    for service in COMPOSE["services"].values():
        assert service["user"] not in ("0", "root")
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
    need("docker-compose")
    subprocess.run(["docker-compose", "config", "--quiet"], cwd=ROOT, check=True)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return str(server.getsockname()[1])


def test_the_compose_commands_run_a_study_as_plain_processes(quick_store, tmp_path):
    ports = {port: free_port() for port in ("8786", "8787", "8888")}
    changes = {"0.0.0.0": "127.0.0.1", "//scheduler": "//127.0.0.1", "${STUDY:-gaussian}": "quick"}

    def service(name, *extra):
        command = COMPOSE["services"][name]["command"]
        command = command if isinstance(command, str) else " ".join(command)
        for old, new in (changes | ports).items():
            command = command.replace(old, new)
        program, *words = shlex.split(command)
        env = {"PATH": f"{BIN}:{os.environ['PATH']}", "JUPYTER_RUNTIME_DIR": str(tmp_path / "run")}
        return started([BIN / program, *words, *extra], tmp_path / name, cwd=tmp_path, env=env)

    # In its container JupyterLab is not root; here it may be.
    with service("scheduler"), service("jupyter", "--allow-root"), service("runner") as runner:
        eventually(lambda: "Waiting for a worker" in (tmp_path / "runner").read_text())
        with service("worker"), service("worker"):
            assert runner.wait(300) == 0
        eventually(lambda: "token=" in (tmp_path / "jupyter").read_text())
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        assert direct.open(f"http://127.0.0.1:{ports['8888']}/lab").url.count("/login") == 1
    assert_same_results(tmp_path / "quick.zarr", quick_store)
