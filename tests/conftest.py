"""The fixtures that give a test a real Kafka, and how the processes of a run share the cores."""

import gc
import os
from contextlib import ExitStack
from pathlib import Path

import pytest

pytest.register_assert_rewrite("tests.support")

_IS_ONE_OF_SEVERAL = "PYTEST_XDIST_WORKER" in os.environ
_CORE_TESTS = Path(__file__).with_name("core")
#: As low as a replay job's, so that the jobs which other tests wait for are not starved.
_CORE_NICENESS = 10


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """All that is imported now stays to the end, so searching it for garbage only costs time."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


def pytest_runtest_setup(item):
    """The core's tests come last and never wait, so they take the time that the others leave."""
    if _IS_ONE_OF_SEVERAL and item.path.is_relative_to(_CORE_TESTS):
        os.nice(max(0, _CORE_NICENESS - os.nice(0)))


@pytest.fixture(scope="session", autouse=True)
def _forked_commands():
    """Set only here, since the benchmarks use deployments too, and measure real processes."""
    from tests.support.deployment import Deployment
    from tests.support.forked import ForkedCommand

    Deployment.command_class = ForkedCommand


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """The real Kafka that the whole run shares."""
    from tests.support.shared_broker import shared_broker

    own = tmp_path_factory.getbasetemp()
    with shared_broker(own.parent if _IS_ONE_OF_SEVERAL else own) as broker:
        yield broker


@pytest.fixture(scope="session")
def bootstrap(broker):
    """The address of its open listener."""
    return broker.addresses["open"]


@pytest.fixture
def deploy(bootstrap, tmp_path):
    """Makes a `Deployment` from a stream's settings, and ends its processes afterwards."""
    from tests.support.deployment import Deployment

    def deploy(effort="quick", **stream):
        return stack.enter_context(Deployment(bootstrap, tmp_path, effort=effort, **stream))

    with ExitStack() as stack:
        yield deploy
