import pytest

from tests.support.brokers import free_ports


def test_a_port_is_given_once_though_no_server_listens_on_it():
    (port,) = free_ports(1)
    with pytest.raises(OSError, match="Fewer than 1"):
        free_ports(1, among=[port])
