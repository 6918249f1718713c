import json

import numpy as np
import pytest

from kcenter_service.cli import run


@pytest.fixture
def solve(tmp_path, capsys):
    places = np.append(np.random.default_rng(0).random(99), 50)
    file = tmp_path / "places.csv"
    file.write_text("id,x,price\n" + "".join(f"p{i},{x},1\n" for i, x in enumerate(places)))

    def solve(flags):
        question = (
            "--coords x --cost price --budget 8 --outliers 1 --algorithm multi-pass --cells 1"
        )
        return run(["solve", str(file), *question.split(), *flags.split()]), *capsys.readouterr()

    return solve


def test_the_answer_lists_its_passes_sizes_and_outliers(solve):
    status, out, _ = solve("--eta 0.5 --json")
    answer = json.loads(out)
    assert status == 0
    assert [one["tau"] for one in answer["passes"]][:2] == [1, 10]
    assert [outlier["id"] for outlier in answer["outliers"]] == ["p99"]
    assert sum(center["size"] for center in answer["centers"]) == 99
    assert answer["exact"]


def test_the_table_shows_the_outliers_and_why_it_stopped(solve):
    status, out, _ = solve("")
    assert status == 0
    assert "p99" in out
    assert "within 3 + epsilon" in out


def test_a_bad_eta_is_named(solve):
    status, _, err = solve("--eta 2")
    assert status == 2
    assert "eta must be between 0 and 1" in err
