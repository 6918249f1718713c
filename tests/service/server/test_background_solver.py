import asyncio
import math
import threading
from types import SimpleNamespace

import pytest
from prometheus_client import REGISTRY

from kcenter.answer import Answer
from kcenter.errors import InfeasibleError
from kcenter.question import Question
from kcenter_service.server import background_solver
from kcenter_service.server.answers import AnswerCache


class Stream:
    """A follower and its view in one. The machine is busy: a solve has a core for 2 s of its 5."""

    def __init__(self, monkeypatch):
        self.stream = SimpleNamespace(name="solved", question=Question(3), recent=lambda: None)
        self.identity, self.points, self.outcome = 0, 5, (6.0, 4.0)
        self.asked, self.rests, self.sizes = [], [], {}
        clock = SimpleNamespace(
            monotonic=lambda: 5.0 * len(self.asked), process_time=lambda: 2.0 * len(self.asked)
        )
        monkeypatch.setattr(background_solver, "time", clock)
        monkeypatch.setattr(background_solver, "asyncio", SimpleNamespace(sleep=self._rest))

    async def _rest(self, seconds):
        self.rests.append(seconds)

    def view(self, last):
        return self

    def solve(self, question):
        self.asked.append(question)
        if isinstance(self.outcome, Exception):
            raise self.outcome
        radius, lower_bound = self.outcome
        return Answer([], radius, False, lower_bound, self.points, 1, [])


@pytest.fixture
def stream(monkeypatch):
    return Stream(monkeypatch)


def shown(name):
    return REGISTRY.get_sample_value(f"kcenter_answer_{name}", {"stream": "solved"})


async def test_it_solves_only_what_has_changed_and_rests_for_its_share(stream):
    solver = background_solver.BackgroundSolver([stream], AnswerCache(), 0.25)
    await solver.take_turns()
    await solver.take_turns()
    assert (shown("radius"), shown("lower_bound"), shown("ratio")) == (6, 4, 1.5)
    assert stream.rests == [6]
    stream.identity, stream.outcome = 1, (6.0, 0.0)
    await solver.take_turns()
    assert (shown("ratio"), stream.rests) == (math.inf, [6, 6])


@pytest.mark.parametrize(
    ("change", "failing"),
    [({"points": 0}, None), ({"outcome": InfeasibleError("No.")}, 1), ({"outcome": OSError()}, 1)],
)
async def test_old_bounds_go_at_a_reset_or_a_failure(stream, change, failing):
    solver = background_solver.BackgroundSolver([stream], AnswerCache(), 1)
    await solver.take_turns()
    assert shown("failing") == 0
    vars(stream).update(change, identity=1)
    await solver.take_turns()
    assert (shown("radius"), shown("ratio"), shown("failing")) == (None, None, failing)


@pytest.mark.parametrize(("share", "question"), [(0, Question(3)), (1, Question())])
async def test_it_is_off_without_a_share_or_a_question(stream, share, question):
    stream.stream.question = question
    await background_solver.BackgroundSolver([stream], AnswerCache(), share).take_turns()
    assert stream.asked == []


@pytest.mark.parametrize("search", [{"time_limit": 600}, {"effort": "thorough"}])
async def test_a_long_search_is_left_out(stream, search):
    stream.stream.question = Question(3, **search)
    await background_solver.BackgroundSolver([stream], AnswerCache(), 1).take_turns()
    assert stream.asked == [Question(3)]


async def test_users_keep_both_turns_and_share_its_answer(stream):
    answers, all_at_once, solved = AnswerCache(), threading.Barrier(3, timeout=60), []

    def solve(question):
        all_at_once.wait()
        solved.append(question.k)
        return question.k

    stream.solve = solve
    asked = (answers.get(stream, Question(k)) for k in (1, 2, 3))
    assert await asyncio.gather(answers.get_in_background(stream, Question(1)), *asked) == [
        1,
        1,
        2,
        3,
    ]
    assert await answers.get(stream, Question(1)) == 1
    assert sorted(solved) == [1, 2, 3]
