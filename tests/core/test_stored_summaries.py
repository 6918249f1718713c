"""Summaries that releases have stored still open, and no other bytes do harm."""

import contextlib
import copy
import functools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kcenter import FormatError, KCenterError, Question, Summary
from kcenter.summary import codec
from tests.core.brute_force import at_most
from tests.core.stored_summaries import CASES, CASES_FROM_3, FIXTURES, SIZE, build
from tests.support.clocks import shorten_searches

SEEDED = settings(max_examples=400, derandomize=True, database=None, deadline=None)
STORED = {name: (FIXTURES / "summary-2" / f"{name}.bin").read_bytes() for name in CASES}


@functools.cache
def optimum(name):
    return CASES[name][0].optimum()


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("name", CASES)
def test_every_version_opens_whole_and_goes_on(name, version):
    problem = CASES[name][0]
    summary = Summary.from_bytes((FIXTURES / f"summary-{version}" / f"{name}.bin").read_bytes())
    assert summary.question == Question(**problem.question)
    answer = summary.solve()
    columns = problem.columns | {"fields": [{"row": row} for row in range(SIZE)]}
    replace(problem, columns=columns).check(answer, optimum(name))
    assert [center.fields["row"] for center in answer.centers] == answer.indices
    if version >= 2:
        varied = summary.diversify(k=2)
        eligible = problem.columns.get("eligible", slice(None))
        assert at_most(problem.between[eligible][:, eligible].max(), varied.upper_bound)
        assert varied.value == pytest.approx(problem.between[tuple(varied.indices)])
    summary.update(problem.X, **problem.columns)
    assert summary.merge(build(name, version)).solve().points == 3 * SIZE


@pytest.mark.parametrize("name", CASES_FROM_3)
def test_version_three_opens_whole_and_goes_on(name):
    problem, stored = CASES_FROM_3[name][0], (FIXTURES / "summary-3" / f"{name}.bin").read_bytes()
    assert stored[8:12] == codec.VERSION.to_bytes(4, "little")
    summary = Summary.from_bytes(stored)
    assert (summary.points, summary.weight) == (SIZE, problem.weights.sum())
    answer, best = summary.solve(), problem.solve()
    assert at_most(answer.lower_bound, best.radius)
    assert at_most(problem.radius(answer.indices), answer.radius)
    if name == "fields":
        assert [center.attributes for center in answer.centers] == [{"kind": "depot"}] * 2
    summary.update(problem.X, **problem.columns)
    assert summary.merge(build(name)).solve().points == 3 * SIZE


def test_a_summary_without_diverse_stays_readable_by_version_one():
    assert Summary().to_bytes()[8:12] == (1).to_bytes(4, "little")
    assert Summary(diverse=2).to_bytes()[8:12] == (2).to_bytes(4, "little")


def test_a_later_version_asks_for_an_upgrade():
    data = codec.pack({}, {}, codec.VERSION + 1)
    with pytest.raises(FormatError, match="upgrade kcenter"):
        Summary.from_bytes(data)


SCALARS = st.sampled_from(
    [None, True, -1, 0, 1, 2, 2**31, 2**53, 2**70, 0.5, 1e-300, 1e300, "", "groups", "angular"]
) | st.sampled_from([float("nan"), float("inf")])
JSON = st.recursive(SCALARS, lambda inner: st.lists(inner, max_size=3), max_leaves=4)


def forge(data, name):
    """Bytes with a true checksum around one changed value."""
    header, arrays = codec.unpack(STORED[name])
    header, arrays = copy.deepcopy(header), {key: array.copy() for key, array in arrays.items()}
    if data.draw(st.booleans()):
        holder, key = header, data.draw(st.sampled_from(sorted(header)))
        while isinstance(holder[key], list | dict) and holder[key] and data.draw(st.booleans()):
            holder = holder[key]
            key = data.draw(
                st.sampled_from(list(holder) if isinstance(holder, dict) else range(len(holder)))
            )
        holder[key] = data.draw(JSON)
        return codec.pack(header, arrays)
    key = data.draw(st.sampled_from(sorted(arrays)))
    array, change = (
        arrays[key],
        data.draw(st.sampled_from(["value", "value", "cut", "type", "shape"])),
    )
    if change == "value" and array.size:
        value = np.array(
            data.draw(st.sampled_from([-1, 0, 1, 89, 2**31 - 1, 1e-200, 1e200, np.nan]))
        )
        with np.errstate(all="ignore"):
            array.flat[data.draw(st.integers(0, array.size - 1))] = value.astype(array.dtype)
    elif change == "cut":
        arrays[key] = array[: data.draw(st.integers(0, len(array)))]
    elif change == "type":
        arrays[key] = np.ones(array.shape, data.draw(st.sampled_from(["<f4", "<i8", "u1", "?"])))
    else:
        arrays[key] = array.reshape(-1, 1)
    return codec.pack(header, arrays)


@SEEDED
@given(st.data(), st.sampled_from(sorted(CASES)))
def test_forged_bytes_are_refused_or_give_a_summary_that_works(data, name):
    try:
        summary = Summary.from_bytes(forge(data, name))
    except FormatError:
        return
    points, problem = summary.points, CASES[name][0]
    with contextlib.suppress(KCenterError):
        summary.update(problem.X * 0.9, **problem.columns)
        assert summary.points == points + SIZE
    with contextlib.suppress(KCenterError), pytest.MonkeyPatch.context() as monkeypatch:
        shorten_searches(monkeypatch)
        answer = summary.solve(k=2, outliers=0, effort="quick")
        assert 0 <= answer.lower_bound <= answer.radius
    with contextlib.suppress(KCenterError):
        varied = summary.diversify(k=2)
        assert 0 <= varied.value <= varied.upper_bound


@SEEDED
@given(st.binary(max_size=64))
def test_other_bytes_are_refused(tail):
    for data in (tail, STORED["exact"][:20] + tail, STORED["exact"] + b"x" + tail):
        with pytest.raises(FormatError):
            Summary.from_bytes(data)
