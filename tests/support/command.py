"""The command, run in this process in a folder of its own."""

import csv
import json
import shlex
from pathlib import Path

from kcenter_service.cli import run


class Command:
    def __init__(self, capsys):
        self._capsys = capsys

    def __call__(self, arguments):
        """The status, standard output and standard error."""
        return run(shlex.split(arguments)), *self._capsys.readouterr()

    def answer(self, arguments):
        status, printed, said = self(f"{arguments} --json")
        assert status == 0, said
        return json.loads(printed)

    def error(self, arguments, status=2):
        found, printed, said = self(arguments)
        assert (found, printed) == (status, ""), said
        return said.rpartition("Error: ")[2]


def write(**files):
    """CSV files by their names, with a space for each line break."""
    for name, text in files.items():
        Path(f"{name}.csv").write_text(text.replace(" ", "\n") + "\n", encoding="utf-8")


def rows_of(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def ids(answer, part="centers"):
    return sorted(each["id"] for each in answer[part])
