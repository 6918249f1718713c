import asyncio
import gc
import json
import logging
import sys

from aiokafka.consumer.group_coordinator import GroupCoordinator

from kcenter_service.cli import terminal
from kcenter_service.runtime.logs import JsonFormatter, is_worth_logging


def test_a_json_entry_is_one_inert_line_with_its_traceback():
    text = "Zürich\n\x1b[2J\u202e\ud800"
    try:
        raise ValueError(text)
    except ValueError:
        record = logging.LogRecord("a", logging.ERROR, "", 0, "Bad %s", (text,), sys.exc_info())
    line = JsonFormatter("solver").format(record)
    assert line.isascii() and line.isprintable()
    entry = json.loads(line)
    assert (entry["level"], entry["role"], entry["message"]) == ("error", "solver", f"Bad {text}")
    assert entry["exception"].startswith("Traceback")


def test_a_services_last_error_is_json_too(monkeypatch, capsys):
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter("worker"))
    monkeypatch.setattr(logging.getLogger(), "handlers", [handler])
    terminal.error("The port is taken.")
    assert json.loads(capsys.readouterr().err)["message"] == "The port is taken."


async def test_of_tasks_that_fail_unseen_only_a_commit_is_left_out(caplog):
    async def other():
        raise ValueError

    for work in (GroupCoordinator._do_commit_offsets(None, None, {"partition": None}), other()):
        await asyncio.wait([asyncio.create_task(work)])
    await asyncio.sleep(0)
    gc.collect()
    shown = [each.exc_info[0] for each in caplog.records if is_worth_logging(each)]
    assert shown == [ValueError]
