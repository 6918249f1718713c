import pytest

from kcenter_service.broker import local_broker


@pytest.fixture(scope="session")
def bootstrap(tmp_path_factory):
    """The address of a real Kafka that the whole session shares."""
    with local_broker(port=0, directory=tmp_path_factory.mktemp("broker")) as address:
        yield address
