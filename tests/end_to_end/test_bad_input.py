"""Bad and oversized input, put to a real solver and a real worker."""

import gzip
import json
import os
import subprocess
import sys
from http.client import HTTPConnection

import confluent_kafka
import pytest
from confluent_kafka.admin import NewTopic

from kcenter_service.records import limits
from tests.support.deployment import Deployment
from tests.support.processes import PATIENCE, eventually


@pytest.fixture(scope="module")
def running(bootstrap, tmp_path_factory):
    directory = tmp_path_factory.mktemp("bad-input")
    stream = {"group": "kind", "cost": "price", "partitions": 1, "effort": "quick"}
    with Deployment(bootstrap, directory, **stream) as deployment:
        _, solver = deployment.serve()
        yield deployment, solver


def test_a_worker_and_a_replay_accept_the_same_points(running):
    deployment, solver = running
    good = [json.dumps(point) for point in deployment.new_points(40)]
    point = {"x": [0, 0], "kind": "a", "price": 1}
    flood = 70_000  # More than is decoded at once.
    bad = [
        json.dumps(point | {"x": [1, 2, 3]}),  # The topic's very first record.
        json.dumps(point | {"id": "a" * (limits.NAME_LENGTH + 1)}),
        json.dumps(point)[:-1] + ', "other": ' + "[" * 900 + "]" * 900 + "}",
    ]
    deployment.send([*bad, "\n".join([*["{}"] * flood, good[0]]), *good[1:]])
    expanding = deployment.producer(**{"compression.type": "zstd", "message.max.bytes": 2**25})
    expanding.produce(deployment.name, json.dumps(point).ljust(limits.VALUE_BYTES + 1))
    assert expanding.flush(PATIENCE) == 0
    rejected = len(bad) + flood + 1

    deployment.check(solver, rejected=rejected)
    rejects = [json.loads(value) for _, value in deployment.read(deployment.topics.rejected)]
    assert len(rejects) == len(bad) + limits.QUOTED_REJECTS + 2
    assert sum(reject.get("count", 1) for reject in rejects) == rejected

    started = solver.post(f"{deployment.route}/replays", json={"k": 5, "algorithm": "one-pass"})
    route = started.headers["location"]
    eventually(lambda: solver.get(route).json()["state"] != "running", "the replay")
    answer = solver.get(route).json()["answer"]
    assert (answer["points"], answer["rejected"]) == (len(good), rejected)


@pytest.mark.parametrize("codec", ["gzip", "snappy", "lz4", "zstd"])
def test_an_uncompressed_topic_refuses_a_batch_that_expands(running, codec):
    deployment, _ = running
    topic = NewTopic(f"{deployment.name}-{codec}", 1, config={"compression.type": "uncompressed"})
    deployment.admin.create_topics([topic])[topic.topic].result(PATIENCE)
    options = {"compression.type": codec, "message.max.bytes": 2**25, "enable.idempotence": False}
    producer, errors = deployment.producer(**options), []
    for size in (2**19, 2**22):
        producer.produce(topic.topic, b" " * size, on_delivery=lambda e, _: errors.append(e))
        assert producer.flush(PATIENCE) == 0
    assert [e and e.code() for e in errors] == [None, confluent_kafka.KafkaError.MSG_SIZE_TOO_LARGE]


@pytest.mark.parametrize(("route", "mebibytes"), [("points", 64), ("solution", 4), ("replays", 4)])
@pytest.mark.parametrize("chunked", [False, True])
def test_a_long_body_is_refused_before_it_ends(running, route, mebibytes, chunked):
    deployment, solver = running
    size = mebibytes * 2**20 + 1
    connection = HTTPConnection(solver.url.removeprefix("http://"), timeout=PATIENCE)
    connection.putrequest("POST", f"{deployment.route}/{route}")
    if chunked:
        connection.putheader("Transfer-Encoding", "chunked")
        connection.endheaders(b"%x\r\n%s\r\n" % (size, b" " * size))
    else:
        connection.putheader("Content-Length", size)
        connection.endheaders()
    reply = connection.getresponse()
    assert reply.status == 413
    assert f"{mebibytes} MiB" in json.load(reply)["detail"]
    connection.close()


def test_a_compressed_body_is_refused(running):
    deployment, solver = running
    body = {"content": gzip.compress(b"{}"), "headers": {"Content-Encoding": "gzip"}}
    assert solver.post(f"{deployment.route}/points", **body).status_code == 415


@pytest.mark.parametrize(
    ("question", "words"),
    [
        ({"k": 2**53}, "max_k is 256"),
        ({"outliers": 2**53 + 1}, "to 2^53"),
        ({"time_limit": 301}, "at most 300 seconds"),
        ({"quotas": dict.fromkeys(range(10_001), 1)}, "10,001 quotas"),
        ({"k": 1, "at_least": dict.fromkeys(range(10_001), 0)}, "the limit is 10,000"),
        ({"fixed": [[0, 0]] * 100_001}, "100,001 fixed centers"),
        ({"fixed": json.loads("[" * 100 + "]" * 100)}, "nested"),
        ({"fixed": [[1e200, 0]]}, "1e150"),
        ({"quotas": {"\ud800": 1}}, "JSON object"),
        ({"k": "a" * 10**6}, "k must be"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_question_past_a_limit_is_refused(running, question, words):
    deployment, solver = running
    reply = solver.post(f"{deployment.route}/solution", content=json.dumps(question))
    assert reply.status_code == 400
    assert words in reply.json()["detail"]
    assert len(reply.content) < 3000


def test_the_api_keeps_to_its_schema(running, tmp_path):
    """FUZZ_EXAMPLES=200 makes a longer run."""
    deployment, solver = running
    deployment.publish(30)
    (tmp_path / "schemathesis.toml").write_text(
        f'[parameters]\n"path.name" = "{deployment.name}"\n'
        # Whether a question can be answered depends on the stream, which no schema can say.
        "[checks]\npositive_data_acceptance.enabled = false\n"
        # A job that is cancelled can still be read.
        "use_after_free.enabled = false\n"
    )
    examples = os.environ.get("FUZZ_EXAMPLES", "10")
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{solver.url}/openapi.json"]
    options = ["--seed=1", f"--max-examples={examples}", "--phases=coverage,fuzzing", "--no-color"]
    options.append("--exclude-path-regex=/events$")  # That reply never ends.
    run = subprocess.run(
        [*command, *options, "--generation-database=none", f"--request-timeout={PATIENCE}"],
        cwd=tmp_path,
        env=os.environ | {"no_proxy": "*"},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout + run.stderr
    assert "Traceback" not in solver.output
