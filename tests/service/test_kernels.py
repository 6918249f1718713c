"""Kernels are compiled ahead of need, and a user hears of it only when they are."""

import sys

import numba
import pytest

from kcenter_service.demo import compiler
from kcenter_service.runtime import kernels, supervision
from tests.support.processes import eventually


def test_compiling_is_reported_once_and_only_when_it_happens(monkeypatch):
    functions, reports = [numba.njit(lambda x: x + 1), numba.njit(lambda x: x + 2)], []
    monkeypatch.setattr(kernels, "warm_up", lambda _: [each(1) for each in functions])
    for _ in range(2):
        kernels.load_kernels(solver=False, on_compile=lambda: reports.append("compiling"))
        assert reports == ["compiling"]


@pytest.fixture
def child(monkeypatch):
    """The compiler's child prints what the test sends it."""
    script = "import sys\nfor line in sys.stdin: print(line, end='', flush=True)"
    popen, started = supervision.subprocess.Popen, []

    def start(_, **options):
        started.append(popen([sys.executable, "-c", script], bufsize=0, **options))
        return started[0]

    monkeypatch.setattr(supervision.subprocess, "Popen", start)
    with compiler.KernelCompiler(log=None) as parent:
        yield parent, started[0]
    assert started[0].poll() is not None


@pytest.mark.parametrize("is_cold", [True, False])
def test_each_service_waits_for_its_own_kernels(child, is_cold):
    parent, process = child
    assert (parent.ready_roles(), parent.is_compiling) == ((), False)
    process.stdin.write(b"compiling\n" * is_cold + b"worker\n")
    assert eventually(parent.ready_roles, "the worker's kernels") == ("worker",)
    assert parent.is_compiling == is_cold
    process.stdin.write(b"solver\n")
    eventually(lambda: "solver" in parent.ready_roles(), "the solver's kernels")
    assert not parent.is_compiling


def test_the_services_start_even_if_the_compiler_fails(child):
    parent, process = child
    process.kill()
    assert eventually(parent.ready_roles, "the compiler to end") == ("worker", "solver")
