"""Caches that are damaged or cannot be written, caps on memory, and clusters that come and go."""

import runpy
import warnings

import numba
import pytest

from mps_analysis.dictionary import Condition, Dictionary, Grid, memory, workers
from mps_analysis.drive import STEADY, Drive
from mps_analysis.errors import InputError, SolverError, kind_of
from tests.messages import naming, of_kind

SOURCE = """
from mps_analysis.compiling import njit
@njit(nogil=True)
def doubled(x):
    return 2 * x
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """start() stands for a new process. It tells whether the cache served."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (source := tmp_path / "module.py").write_text(SOURCE, encoding="utf-8")

    def run():
        doubled = runpy.run_path(str(source), run_name=__name__)["doubled"]
        assert doubled(21) == 42
        return bool(doubled.stats.cache_hits)

    return run


@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda old: old[: len(old) // 2], lambda old: old[:900] + bytes(64) + old[964:]],
    ids=["emptied", "cut", "zeroed"],
)
def test_damaged_compiled_code_is_compiled_again(start, tmp_path, damage):
    assert [start(), start()] == [False, True]
    for path in (tmp_path / "__pycache__").iterdir():
        path.write_bytes(damage(path.read_bytes()))
    assert [start(), start()] == [False, True]


def test_compiled_code_is_not_used_once_its_source_has_changed(start, tmp_path):
    start()
    (tmp_path / "module.py").write_text(f"{SOURCE}# Changed.\n", encoding="utf-8")
    assert not start()


@pytest.mark.parametrize("refused", ["os.makedirs", "pathlib.Path.write_bytes"])
def test_compiling_needs_no_place_to_write(start, monkeypatch, refused):
    def refuse(*_, **__):
        raise OSError(30, "Read-only file system")

    monkeypatch.setattr(refused, refuse)
    assert [start(), start()] == [False, False]


@pytest.mark.parametrize(
    ("own", "file"),
    [("0::/job/step", "job/memory.max"), ("4:memory:/docker/a1", "memory/memory.limit_in_bytes")],
)
def test_a_containers_memory_limit_counts(tmp_path, monkeypatch, own, file):
    for name, text in {
        "own": f"3:cpu:/\n{own}\n",
        "job/step/memory.max": "max\n",
        file: "400000000\n",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    memory.require_memory(1.9e8, "A little")
    with pytest.raises(InputError, match=naming("0.2 GB", "container"), check=of_kind("memory")):
        memory.require_memory(2.1e8, "More")


def test_a_cap_on_the_address_space_counts(monkeypatch):
    resource = pytest.importorskip("resource")
    monkeypatch.setattr(resource, "getrlimit", lambda cap: (10**9 if cap == resource.RLIMIT_AS else -1, -1))
    with pytest.raises(InputError, match=naming("0.5 GB"), check=of_kind("memory")):
        memory.require_memory(6e8, "It")


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setenv("MPSCTL_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(workers, "_LOOK_EVERY_S", 0.05)
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None, "protocol": "tcp"}
    with distributed.LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **options) as cluster:
        yield cluster


def build(cluster, progress=None):
    with workers.cluster_executor(cluster.scheduler_address) as executor:
        dictionary = Dictionary(Grid((1e-8, 2e-8), (2e-8,), (5e3,)), model="langevin", executor=executor)
        return dictionary.tables([Condition(Drive(1000, 0.01), STEADY, 300)], progress)


def test_a_cluster_may_scale_up_from_none(cluster, monkeypatch):
    monkeypatch.setenv("MPSCTL_WORKER_WAIT_S", "600")
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        warnings.showwarning = lambda said, *_: kind_of(said) == "no workers" and cluster.scale(1)
        assert build(cluster)[0].values.any()


@pytest.mark.filterwarnings("ignore::mps_analysis.errors.DataWarning")
@pytest.mark.parametrize("dies", ["worker", "scheduler"])
def test_a_build_ends_when_its_cluster_dies(cluster, monkeypatch, dies):
    monkeypatch.setenv("MPSCTL_WORKER_WAIT_S", "0")
    cluster.scale(1)
    cluster.wait_for_workers(1)
    (worker,) = cluster.workers.values()

    def die(*_):
        monkeypatch.setattr(workers, "_CONNECT_TIMEOUT_S", 0.2)
        cluster.sync(worker.close) if dies == "worker" else cluster.close()

    with pytest.raises(SolverError, check=of_kind("no workers")):
        build(cluster, die)
