"""Every client that kcenter opens, on a broker with a listener for each kind of security."""

import json
import re
import ssl

import httpx
import pytest

from kcenter_service.cli import run
from tests.support.certificates import KEY_PASSWORD
from tests.support.processes import PATIENCE
from tests.support.shared_broker import LISTENERS, PASSWORD, USERNAME

# Each secret holds "hush", which no output may.
READ, WRITE = "read-hush-90ab", "write-hush-c3c4"


@pytest.fixture
def pem(broker):
    return broker.certificates


@pytest.fixture
def addresses(broker):
    """Each listener's address. Only the tests' own clients use `open`."""
    return broker.addresses


@pytest.fixture
def deployment(deploy):
    return deploy(partitions=2)


@pytest.fixture
def configure(addresses, pem, monkeypatch):
    """Sets the variables for a way to reach Kafka, with some changed or taken out."""
    trust = {"ca_file": pem.ca}
    identity = {"cert_file": pem.client, "key_file": pem.client_key, "key_password": KEY_PASSWORD}
    login = {"username": USERNAME, "password": PASSWORD}
    ways = {
        "open": ("open", {}),
        "tls": ("tls", trust),
        "mutual": ("mutual", trust | identity),
        "plain": ("sasl", trust | login | {"sasl_mechanism": "PLAIN"}),
        "scram-512": ("sasl", trust | login | {"sasl_mechanism": "SCRAM-SHA-512"}),
        "scram-256": ("clear", login | {"sasl_mechanism": "SCRAM-SHA-256"}),
    }

    def configure(way, **changes):
        listener, keys = ways[way]
        keys = keys | {"security_protocol": LISTENERS.get(listener, "PLAINTEXT")} | changes
        keys["bootstrap"] = addresses[keys.pop("listener", listener)]
        for key, value in keys.items():
            if value is not None:
                monkeypatch.setenv(f"KCENTER_KAFKA__{key.upper()}", value.format_map(vars(pem)))

    return configure


@pytest.fixture
def kcenter(deployment, capsys):
    def kcenter(command, *arguments):
        status = run([command, deployment.name, *arguments, f"--config={deployment.config}"])
        out, err = capsys.readouterr()
        assert "hush" not in out + err
        return status, out, err

    return kcenter


@pytest.fixture
def https(pem, monkeypatch):
    """Secures the services, and gives a client that trusts them and has no token."""
    keys = {"TOKEN": READ, "WRITE_TOKEN": WRITE, "CERT_FILE": pem.server, "CA_FILE": pem.ca}
    for key, value in keys.items():
        monkeypatch.setenv(f"KCENTER_HTTP__{key}", value)
    trust = ssl.create_default_context(cafile=pem.ca)
    with httpx.Client(verify=trust, timeout=PATIENCE, trust_env=False) as client:
        yield client


def bearer(token):
    return {"authorization": f"Bearer {token}"}


def ready(command, https):
    command.until(lambda: https.get(f"{command.url}/readyz").is_success, "readiness")
    return command


@pytest.mark.parametrize("way", ["tls", "mutual", "plain", "scram-512"])
def test_every_client_gets_in(way, configure, deployment, https, kcenter, tmp_path, monkeypatch):
    configure(way)
    worker, solver = deployment.start("worker"), deployment.start("solver")
    file = tmp_path / "points.jsonl"
    file.write_text("\n".join(map(json.dumps, deployment.new_points(20))))
    assert kcenter("publish", str(file))[0] == 0
    assert ready(solver, https).url.startswith("https://")
    monkeypatch.setenv("KCENTER_HTTP__PORT", str(httpx.URL(solver.url).port))

    route, points = f"{solver.url}{deployment.route}/points", [*deployment.new_points(5), {}]
    assert https.post(route, json=points).status_code == 401
    assert https.post(route, json=points, headers=bearer(READ)).status_code == 403
    assert https.post(route, json=points, headers=bearer(WRITE)).status_code == 202
    topic = f"{deployment.name}.assignments"
    status, out, err = kcenter("replay", "--json", "--assignments", topic)
    assert status == 0, err
    assert json.loads(out)["points"] == len(deployment.read(topic)) == 25

    assert kcenter("reset")[0] == 0
    ready(worker, https)
    answer = json.loads(kcenter("query", "--fresh", "--json")[1])
    assert (answer["points"], answer["rejected"]) == (25, 1)
    assert https.get(f"{worker.url}/metrics").status_code == 401
    assert "hush" not in https.get(f"{worker.url}/metrics", headers=bearer(READ)).text
    assert worker.stop() == 0
    assert deployment.live(deployment.topics.changelog)
    assert not re.search("hush|Traceback|ERROR|Trying again", worker.output + solver.output)


def test_sasl_works_without_tls(configure, deployment, kcenter):
    configure("scram-256")
    assert kcenter("reset")[0] == 0
    assert len(deployment.read(deployment.topics.resets)) == 1


NO_IDENTITY = {"key_file": None, "key_password": None}


@pytest.mark.parametrize(
    ("way", "changes", "cause"),
    [
        ("plain", {"password": "wrong-hush"}, "refused kafka.username and kafka.password"),
        ("scram-512", {"password": "wrong-hush"}, "refused kafka.username and kafka.password"),
        ("scram-256", {"username": "nobody"}, "refused kafka.username and kafka.password"),
        ("plain", {"password": None}, "KCENTER_KAFKA__PASSWORD"),
        ("plain", {"sasl_mechanism": "SCRAM-SHA-256"}, "does not offer SCRAM-SHA-256"),
        ("plain", {"listener": "tls"}, "does not use SASL"),
        ("tls", {"ca_file": "{other_ca}"}, "not trusted"),
        ("tls", {"ca_file": None}, "not trusted"),
        ("tls", {"listener": "open"}, "security_protocol is SSL"),
        ("tls", {"listener": "sasl"}, "security_protocol is SSL"),
        ("open", {"listener": "tls"}, "security_protocol is PLAINTEXT"),
        ("open", {"listener": "clear"}, "security_protocol is PLAINTEXT"),
        ("mutual", {"cert_file": None, **NO_IDENTITY}, "client certificate"),
        ("mutual", {"cert_file": "{stranger}", **NO_IDENTITY}, "client certificate"),
        ("mutual", {"key_password": "wrong-hush"}, "kafka.key_password does not open it"),
    ],
)
def test_a_refusal_is_one_sentence(way, changes, cause, configure, kcenter):
    configure(way, **changes)
    status, _, err = kcenter("reset")
    assert status != 0
    (line,) = err.splitlines()
    assert cause in line


def test_the_brokers_name_must_match(configure, addresses, kcenter, monkeypatch):
    configure("tls")
    by_name = addresses["tls"].replace("127.0.0.1", "localhost")
    monkeypatch.setenv("KCENTER_KAFKA__BOOTSTRAP", by_name)
    assert "not valid for 'localhost'" in kcenter("reset")[2]


def test_a_refused_solver_says_why_to_those_who_may_read(
    configure, deployment, https, kcenter, pem, monkeypatch
):
    configure("scram-512", password="wrong-hush")
    solver = deployment.start("solver")
    route, cause = f"{solver.url}/readyz", "refused kafka.username"
    solver.until(lambda: cause in https.get(route, headers=bearer(READ)).text, "the cause")
    anonymous = https.get(route)
    assert anonymous.status_code == 503
    assert "Kafka" not in anonymous.text

    url = solver.url.replace("://", "://me:hush@")
    assert "https://." in kcenter("query", "--url", url.replace("https", "http"))[2]
    monkeypatch.setenv("KCENTER_HTTP__TOKEN", "wrong-hush")
    assert "refused the token" in kcenter("query", "--url", solver.url)[2]
    monkeypatch.setenv("KCENTER_HTTP__CA_FILE", pem.other_ca)
    assert "not trusted" in kcenter("query", "--url", url)[2]
    assert solver.output.count(cause) == 1
    assert not re.search("hush|Traceback", solver.output)
