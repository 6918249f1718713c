"""Who is let in. Nothing here opens a socket."""

import re
from pathlib import Path

import httpx
import pytest

from kcenter.errors import InputError
from kcenter.question import Question
from kcenter_service.config import HttpSettings, Settings, load_settings
from kcenter_service.questions import ReplayOptions
from kcenter_service.replay.manager import checked_options
from kcenter_service.runtime import access, tls
from kcenter_service.server import main as solver
from kcenter_service.server.api import create_app
from kcenter_service.server.service import Service
from kcenter_service.worker import main as worker
from tests.support.certificates import KEY_PASSWORD, Certificates

ROOT = Path(__file__).parents[2]
STREAMS = {"s": {"coords": "x,y", "k": 1}}
TOKENS = {"token": "read", "write_token": "write"}
OPEN = {"/healthz", "/readyz", "/servingz", "/openapi.json"}
WRITES = {
    ("post", "/v1/streams/{name}/points"),
    ("post", "/v1/streams/{name}/replays"),
    ("delete", "/v1/replays/{id}"),
}


def client(**http):
    app = create_app(Service(Settings(http=http, streams=STREAMS)))
    transport = httpx.ASGITransport(app)
    return httpx.AsyncClient(transport=transport, base_url="http://127.0.0.1:8080")


async def refused(client, token=None, **headers):
    """The status of each route in the schema that turns this caller away."""
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    headers |= {"authorization": f"Bearer {token}"} if token else {}
    statuses = {}
    for method, path in await operations(client):
        # The unknown parameter ends a request that is let in before it needs Kafka.
        url = re.sub(r"{\w+}", "s", path) + "?unknown=1"
        response = await client.request(method, url, headers=headers)
        if response.status_code in (401, 403):
            assert response.headers["content-type"] == "application/problem+json"
            statuses[method, path] = response.status_code
    return statuses


async def operations(client):
    paths = (await client.get("/openapi.json")).json()["paths"]
    return {(method, path): paths[path][method] for path in paths for method in paths[path]}


@pytest.mark.parametrize("token", [None, "wrong", "rea", "readx", "READ"])
async def test_only_the_probes_are_open(token):
    api = client(**TOKENS)
    schema = await operations(api)
    closed = {route for route in schema if route[1] not in OPEN}
    assert await refused(api, token) == dict.fromkeys(closed, 401)
    assert {route for route in schema if schema[route].get("security")} == closed


async def test_each_token_has_its_rights():
    assert await refused(client()) == {}
    assert await refused(client(token="read"), "read") == {}
    assert await refused(client(**TOKENS), "write") == {}
    assert await refused(client(**TOKENS), "read") == dict.fromkeys(WRITES, 403)
    assert await refused(client(write_token="write")) == dict.fromkeys(WRITES, 401)


@pytest.mark.parametrize("header", [b"", b"Bearer", b"Basic read", b"read", b"Bearer \xff\xfe"])
async def test_a_refusal_is_a_challenge_and_tells_of_no_route(header):
    api = client(**TOKENS)
    for path in ("/v1/streams/s", "/v1/streams/absent", "/absent", "/metrics?access_token=read"):
        response = await api.get(path, headers={b"authorization": header})
        assert response.status_code == 401
        assert response.headers["www-authenticate"].startswith("Bearer ")
    assert (await api.get("/metrics", headers={"authorization": "bearer  read"})).is_success


@pytest.mark.parametrize(
    "headers",
    [
        {"origin": "https://other.example"},
        {"origin": "null"},
        {"origin": "http://127.0.0.1:3000"},
        {"sec_fetch_site": "cross-site"},
        {"sec_fetch_site": "same-site"},
        {"host": "other.example:8080", "sec_fetch_site": "same-origin"},
        {"host": "other.example:8080", "origin": "http://other.example:8080"},
        {"host": "127.0.0.1.other.example"},
        {"host": "localhost:8080@other.example"},
        {"host": ""},
    ],
)
@pytest.mark.parametrize("http", [{}, {"allow_anonymous": True}])
async def test_another_sites_page_gets_nothing(headers, http):
    api = client(**http)
    assert await refused(api, **headers) == dict.fromkeys(await operations(api), 403)


@pytest.mark.parametrize(
    "headers",
    [
        {"host": "LocalHost:9000"},
        {"host": "[::1]:8080"},
        {"host": "solver:8080"},
        {"origin": "http://127.0.0.1:8080"},
        {"sec_fetch_site": "none"},
        {"sec_fetch_site": "same-origin", "origin": "https://proxy.example"},
    ],
)
async def test_our_own_names_and_pages_are_let_in(headers):
    assert await refused(client(allowed_hosts="solver"), **headers) == {}


async def test_a_token_is_good_under_any_name():
    assert await refused(client(token="read"), "read", host="proxy.example") == {}


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "kcenter.example"])
@pytest.mark.parametrize(
    ("section", "module", "start"),
    [("http", solver, "run_solver"), ("worker", worker, "run_worker")],
)
def test_a_public_address_needs_a_token_or_the_opt_out(host, section, module, start, monkeypatch):
    started = []
    monkeypatch.setattr(module, "run_until_signal", lambda service: started.append(service.close()))

    def run(**http):
        tables = {"http": http, "worker": {}, "streams": STREAMS}
        tables[section]["host"] = host
        getattr(module, start)(Settings(**tables))

    for http in ({}, {"write_token": "write"}):
        with pytest.raises(InputError, match=rf"{section}\.host.*KCENTER_HTTP__TOKEN"):
            run(**http)
    run(token="read")
    run(allow_anonymous=True)
    assert len(started) == 2


def test_the_containers_may_start_only_by_the_opt_out_in_compose(monkeypatch):
    def check():
        http = load_settings(ROOT / "deploy/kcenter.toml").http
        access.check_exposure(http, "http.host", http.host)

    with pytest.raises(InputError):
        check()
    compose = (ROOT / "docker-compose.yml").read_text()
    for name, value in re.findall(r'(KCENTER_\w+): "?([\w,]+)', compose):
        monkeypatch.setenv(name, value)
    check()


@pytest.mark.parametrize(
    ("text", "variables", "cause"),
    [
        ('[http]\ntoken = "hush hush"', {}, "http.token"),
        ('[http]\ntoken = ["hush"]', {}, "http.token"),
        ('[http]\ntokn = "hush"', {}, "'token'"),
        ("[http]\ntoken = hush", {}, "not valid TOML"),
        ('[kafka]\nbootstrap = "me:hush@host:9092"', {}, "kafka.bootstrap"),
        ('[kafka]\npassword = "hush"', {}, "needs security_protocol"),
        ('[kafka]\nca_file = "ca.pem"', {}, "need security_protocol"),
        ('[kafka]\nsecurity_protocol = "hush"', {}, "SASL_SSL"),
        ('[http]\nkey_password = "hush"', {}, "need cert_file"),
        ("", {"KCENTER_HTTP__TOKEN": ""}, "http.token"),
        ("", {"KCENTER_HTTP__WRITE_TOKEN": "hush\n"}, "line break"),
        ("", {"KCENTER_HTTP": '{"token": "hush'}, "JSON"),
    ],
)
def test_a_bad_setting_is_named_without_its_value(text, variables, cause, tmp_path, monkeypatch):
    (tmp_path / "kcenter.toml").write_text(text)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    with pytest.raises(InputError, match=cause) as error:
        load_settings(tmp_path / "kcenter.toml")
    assert "hush" not in str(error.value)


@pytest.mark.parametrize("secret", ["hush", "0123456", "987654", "null", '["hush"]'])
def test_a_secret_is_taken_as_it_is_and_never_shown(secret, monkeypatch):
    monkeypatch.setenv("KCENTER_KAFKA__SECURITY_PROTOCOL", "sasl_ssl")
    monkeypatch.setenv("KCENTER_KAFKA__PASSWORD", secret)
    monkeypatch.setenv("KCENTER_HTTP__TOKEN", secret)
    settings = Settings()
    assert settings.http.token.get_secret_value() == secret
    assert settings.kafka.password.get_secret_value() == secret
    assert secret not in f"{settings} {settings!r} {settings.model_dump()}"


def test_bad_certificate_files_are_named(tmp_path):
    pem = Certificates(tmp_path)
    for files, cause in [
        ({"cert_file": pem.client, "key_file": "hush"}, "http.key_file names: No such file"),
        ({"cert_file": pem.client}, "a certificate and its key"),
        ({"cert_file": pem.client, "key_file": pem.client_key}, "is encrypted"),
        ({"cert_file": pem.client, "key_file": pem.server}, "does not belong"),
    ]:
        with pytest.raises(InputError, match=cause) as error:
            tls.server_context("http", HttpSettings(**files))
        assert "hush" not in str(error.value)
    files = HttpSettings(cert_file=pem.client, key_file=pem.client_key, key_password=KEY_PASSWORD)
    assert tls.server_context("http", files)
    with pytest.raises(InputError, match="holds no certificate"):
        tls.client_context("http", Path(pem.client_key))


def test_assignments_go_only_where_they_are_allowed():
    settings = Settings(streams=STREAMS, replay={"assignment_topics": "listed,s"})
    for topic in ("s.assignments", "s.assignments-2", "listed"):
        options = checked_options(
            settings, settings.stream("s"), Question(k=1), ReplayOptions(assignments=topic)
        )
        assert options.assignments == topic
    for topic in ("payments", "s.eu", "t.assignments", "listed2", "s"):
        with pytest.raises(InputError, match="cannot go"):
            checked_options(
                settings, settings.stream("s"), Question(k=1), ReplayOptions(assignments=topic)
            )
