import asyncio
import threading
from types import SimpleNamespace

import httpx
import pytest
from fastapi import FastAPI

from kcenter.question import Question
from kcenter_service.server.answers import AnswerCache, BusyError
from kcenter_service.server.problems import handle_errors


class HeldView:
    """Its solves wait for `go`, except those for one center."""

    identity, stream = "view", SimpleNamespace(name="held")

    def __init__(self, **sizes):
        self.go = threading.Event()
        self.sizes = sizes

    def solve(self, question):
        assert question.k == 1 or self.go.wait(60)
        return question.k


async def under_way(answers, view, count, **names):
    asked = [Question(k, **names) for k in range(2, 2 + count)]
    tasks = asyncio.gather(*(answers.get(view, question) for question in asked))
    await asyncio.sleep(0)
    return tasks


@pytest.mark.parametrize("search", [{"time_limit": 60}, {"effort": "thorough"}])
async def test_long_solves_leave_room_for_a_short_one(search):
    answers, view = AnswerCache(), HeldView()
    long = await under_way(answers, view, 4, **search)
    with pytest.raises(BusyError, match="time_limit"):
        await answers.get(view, Question(9, **search))
    assert await answers.get(view, Question(1)) == 1
    assert await answers.get(view, Question(1, time_limit=1, effort="thorough")) == 1
    view.go.set()
    assert await long == [2, 3, 4, 5]


async def test_waiting_questions_do_not_pile_up_large_snapshots():
    answers, old = AnswerCache(), HeldView(first=150_000_000, second=150_000_000)
    waiting = await under_way(answers, old, 1)
    assert await answers.get(HeldView(first=150_000_000, third=1), Question(1)) == 1
    with pytest.raises(BusyError, match="older snapshots"):
        await answers.get(HeldView(third=1, fourth=1), Question(1, outliers=1))
    old.go.set()
    await waiting
    assert await answers.get(HeldView(third=1, fourth=1), Question(1, outliers=1)) == 1


async def test_too_many_solves_get_429_until_some_end():
    answers, view, app = AnswerCache(), HeldView(), FastAPI()
    handle_errors(app)

    @app.get("/")
    async def ask():
        return await answers.get(view, Question(1))

    waiting = await under_way(answers, view, 32)
    async with httpx.AsyncClient(transport=httpx.ASGITransport(app)) as client:
        refused = await client.get("http://localhost/")
        assert (refused.status_code, refused.headers["retry-after"]) == (429, "1")
        view.go.set()
        await waiting
        assert (await client.get("http://localhost/")).json() == 1
