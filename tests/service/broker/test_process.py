import re
import signal
import socket

import pytest

from kcenter.errors import InputError
from kcenter_service.broker import local_broker
from tests.support.processes import Command, eventually


def is_open(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def test_a_broker_keeps_its_port_and_data_to_itself_and_dies_with_its_parent(tmp_path):
    command = Command(tmp_path / "log", "broker", "--port", 0, "--dir", tmp_path / "one")
    try:
        port = int(
            command.until(lambda: re.search(r"127.0.0.1:(\d+)", command.output), "a port")[1]
        )
        with (
            pytest.raises(InputError, match="already in use"),
            local_broker(port, tmp_path / "two"),
        ):
            pass
        with pytest.raises(InputError, match="Another broker"), local_broker(0, tmp_path / "one"):
            pass
        assert is_open(port)
    finally:
        command.stop(signal.SIGKILL)
    eventually(lambda: not is_open(port), "the broker to end")
