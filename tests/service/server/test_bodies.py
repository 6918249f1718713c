import asyncio

import httpx
import pytest
from fastapi import FastAPI, Request

from kcenter_service.server import bodies
from kcenter_service.server.problems import handle_errors


@pytest.fixture
async def client():
    app = FastAPI()
    app.add_middleware(bodies.LimitHeldBodies)
    handle_errors(app)

    @app.post("/")
    async def measure(request: Request):
        return len(await bodies.read_body(request, 100))

    transport = httpx.ASGITransport(app)
    async with httpx.AsyncClient(transport=transport, base_url="http://localhost") as client:
        yield client


async def test_bodies_are_bounded_run_together(client, monkeypatch):
    monkeypatch.setattr(bodies, "HELD_BYTES", 150)
    held, go = asyncio.Event(), asyncio.Event()

    async def slow():
        yield b"." * 100
        held.set()
        await go.wait()

    first = asyncio.create_task(client.post("/", content=slow()))
    await held.wait()
    assert (await client.post("/", content=b"." * 51)).status_code == 429
    assert (await client.post("/", content=b"." * 50)).json() == 50
    go.set()
    assert (await first).json() == 100
    assert (await client.post("/", content=b"." * 100)).json() == 100


async def test_a_silent_sender_is_let_go(client, monkeypatch):
    monkeypatch.setattr(bodies, "SILENCE_SECONDS", 0.01)

    async def silent():
        yield b"."
        await asyncio.Event().wait()

    assert (await client.post("/", content=silent())).status_code == 408
