from contextlib import ExitStack

import pytest

pytest.register_assert_rewrite("tests.support")


@pytest.fixture(scope="session", autouse=True)
def _forked_services():
    """The commands' own start-up is tested by `serve`, the demo and the compose file."""
    from tests.support.deployment import Deployment
    from tests.support.forked import ForkedCommand

    Deployment.services = ForkedCommand


@pytest.fixture(scope="session")
def bootstrap(tmp_path_factory):
    """The address of a real Kafka that the whole session shares."""
    from kcenter_service.broker import local_broker

    with local_broker(port=0, directory=tmp_path_factory.mktemp("broker")) as address:
        yield address


@pytest.fixture
def deploy(bootstrap, tmp_path):
    """Makes a `Deployment` from a stream's settings, and ends its processes afterwards."""
    from tests.support.deployment import Deployment

    with ExitStack() as stack:
        yield lambda **stream: stack.enter_context(Deployment(bootstrap, tmp_path, **stream))
