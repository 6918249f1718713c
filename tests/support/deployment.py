"""One stream on a real broker, with the workers and solvers that a test starts for it."""

import json
import os
import signal
import uuid

import confluent_kafka
import numpy as np
from confluent_kafka.admin import (
    AdminClient,
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    NewTopic,
)
from scipy.spatial.distance import cdist

from kcenter_service.config import load_settings
from kcenter_service.kafka.topics import Topics
from tests.support.processes import PATIENCE, Command, eventually


def done(futures):
    """The results of a call to the admin client."""
    return [future.result() for future in futures.values()]


class Deployment:
    """Publishes with confluent-kafka, and remembers the raw points to judge answers by."""

    #: How commands start. Under pytest they are forked, which is much quicker.
    command_class = Command

    def __init__(
        self, bootstrap, directory, replication_factor=None, name=None, worker_group=None, **stream
    ):
        self.bootstrap = bootstrap
        self._kafka = f'bootstrap = "{bootstrap}"\n'
        if replication_factor:
            self._kafka += f"replication_factor = {replication_factor}\n"
        self.name = name or f"points{uuid.uuid4().hex[:8]}"
        self.group = worker_group or self.name
        self._neighbours = []
        #: Further tables of the configuration, as TOML.
        self.tables = ""
        self.route = f"/v1/streams/{self.name}"
        self.config = directory / f"{self.name}.toml"
        self.points = {}
        self.admin = AdminClient({"bootstrap.servers": bootstrap, "log_level": 0})
        self._producer = self.producer()
        self.commands = []
        self._random = np.random.default_rng(0)
        self._stream = {"coords": ["x"], "dimensions": 2, "partitions": 3, "cells": 64, "k": 5}
        self.configure(**stream)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for command in self.commands:
            command.stop(signal.SIGKILL)
            if "PYTEST_CURRENT_TEST" in os.environ:  # Shown only if the test fails.
                print(command.log.name, command.output, sep="\n")

    def configure(self, checkpoint_interval=0.3, solve_share=0, **stream):
        self._stream |= stream
        streams = "".join(each._section() for each in (self, *self._neighbours))
        self.config.write_text(
            f"[kafka]\n{self._kafka}[http]\nport = 0\n[metrics]\nsolve_share = {solve_share}\n"
            f'[worker]\ngroup = "{self.group}"\ncheckpoint_interval = {checkpoint_interval}\n'
            f"snapshot_interval = 0.1\n{self.tables}{streams}"
        )
        self.settings = load_settings(self.config)
        self.stream = self.settings.streams[self.name]
        self.topics = Topics.of(self.settings, self.stream)

    def start(self, *arguments, config=None, **options):
        """Run `kcenter ARGUMENTS` on this deployment's configuration."""
        log = self.config.with_name(f"{self.name}-{len(self.commands)}-{arguments[0]}.log")
        command = self.command_class(log, *arguments, "--config", config or self.config, **options)
        self.commands.append(command)
        return command

    def start_doomed(self, how, moment):
        """A worker that sends itself the signal `how`; see the module for the moments."""
        return self.start("worker", how.name, moment, module="tests.support.doomed_worker")

    def serve(self):
        """A worker and a solver, both ready."""
        worker, solver = self.start("worker"), self.start("solver")
        return worker.ready(), solver.ready()

    def add_neighbour(self, **stream):
        """Another stream, with a topic of its own, for this deployment's workers and solvers."""
        name = f"{self.name}-n{len(self._neighbours)}"
        neighbour = Deployment(self.bootstrap, self.config.parent, None, name, self.group, **stream)
        self._neighbours.append(neighbour)
        self.configure()
        return neighbour

    def expect_refusal(self, cause):
        """A worker that starts now must stop the stream, naming the cause and the way out."""
        worker = self.start("worker")
        message = worker.await_unready(cause)
        assert f"kcenter reset {self.name}" in message
        worker.until(lambda: f"is stopped. {message}" in worker.output, "the log")
        assert worker.stop() == 0
        assert "Traceback" not in worker.output

    def await_stop(self, solver, cause):
        """The stream's counts, once they say that it is stopped by `cause`."""

        def stopped():
            status = solver.get(self.route).json()
            return cause in (status.get("cause") or "") and status

        status = solver.until(stopped, f"a stop by {cause!r}")
        assert status["state"] == "stopped"
        return status

    def await_ok(self, solver):
        solver.until(lambda: solver.get(self.route).json().get("state") == "ok", "the stream")

    def create_topic(self, name, partitions=1, **config):
        """Settings are written with `_` for `.`."""
        config = {key.replace("_", "."): str(value) for key, value in config.items()}
        done(self.admin.create_topics([NewTopic(name, partitions, config=config)]))
        eventually(lambda: self.has_topic(name), name)

    def delete_topic(self, name):
        done(self.admin.delete_topics([name]))
        eventually(lambda: not self.has_topic(name), f"the end of {name}")

    def has_topic(self, name):
        return name in self.admin.list_topics(timeout=PATIENCE).topics

    def topic_config(self, name):
        (entries,) = done(self.admin.describe_configs([ConfigResource("topic", name)]))
        return {key: entry.value for key, entry in entries.items()}

    def set_topic_config(self, name, key, value):
        entry = ConfigEntry(key, str(value), incremental_operation=AlterConfigOpType.SET)
        resource = ConfigResource("topic", name, incremental_configs=[entry])
        done(self.admin.incremental_alter_configs([resource]))
        eventually(lambda: self.topic_config(name)[key] == str(value), key)

    def damage_checkpoint(self):
        """Change one bit in a part of partition 0's checkpoint. No worker may be writing it."""
        live = self.live(self.topics.changelog)
        producer = self.producer()
        for key, part in live.items():
            if key.startswith(b"0/") and key.endswith(b"/all/0"):
                producer.produce(self.topics.changelog, part[:-1] + bytes([part[-1] ^ 1]), key, 0)
        assert producer.flush(PATIENCE) == 0

    def producer(self, **options):
        return confluent_kafka.Producer(
            {"bootstrap.servers": self.bootstrap, "enable.idempotence": True, "log_level": 0}
            | {"partitioner": "murmur2_random"}
            | options
        )

    def reconnect(self):
        """After a topic has lost records, Kafka would refuse the old producer's sequence."""
        self._producer = self.producer()

    def new_points(self, count):
        """Points as JSON objects. They are remembered, so the caller must publish them."""
        rows = self._random.normal(size=(count, self.stream.dimensions)).round(4).tolist()
        points = [
            {"id": f"p{number}", "x": row, "kind": "abc"[number % 3], "price": 1 + number % 4}
            for number, row in enumerate(rows, len(self.points))
        ]
        self.points |= {point["id"]: point["x"] for point in points}
        return points

    def publish(self, count, per_record=1, partitions=None):
        points = self.new_points(count)
        runs = [points[at : at + per_record] for at in range(0, count, per_record)]
        self.send([json.dumps(run[0] if per_record == 1 else run) for run in runs], partitions)

    def send(self, values, partitions=None):
        failures = []
        for number, value in enumerate(values):
            self._producer.produce(
                self.name,
                value,
                partition=number % (partitions or self.stream.partitions),
                on_delivery=lambda error, _: error and failures.append(error),
            )
        assert self._producer.flush(PATIENCE) == 0
        assert not failures

    def send_keyed(self, records):
        """Keys and values, to the partitions that Kafka's Java client would choose."""
        for key, value in records:
            self._producer.produce(self.name, value, key)
        assert self._producer.flush(PATIENCE) == 0

    def replay(self, solver, **question):
        """A replay's job, once it has ended."""
        job = solver.post(f"{self.route}/replays", json=question or {"k": 5})
        assert job.status_code == 202, job.text

        def ended():
            now = solver.get(job.headers["location"]).json()
            return now["state"] != "running" and now

        return solver.until(ended, "the replay")

    def read(self, topic):
        """Every record of a topic, as (key, value)."""
        options = {"group.id": "tests", "enable.partition.eof": True, "fetch.wait.max.ms": 10}
        options["enable.auto.commit"] = False
        consumer = confluent_kafka.Consumer({"bootstrap.servers": self.bootstrap} | options)
        numbers = eventually(
            lambda: consumer.list_topics(topic, PATIENCE).topics[topic].partitions, topic
        )
        start = confluent_kafka.OFFSET_BEGINNING
        consumer.assign([confluent_kafka.TopicPartition(topic, each, start) for each in numbers])
        records, unfinished = [], set(numbers)
        while unfinished:
            message = consumer.poll(PATIENCE)
            if message.error():
                unfinished.discard(message.partition())
            else:
                records.append((message.key(), message.value()))
        consumer.close()
        return records

    def live(self, topic):
        """What compaction would leave of a topic."""
        return {key: value for key, value in dict(self.read(topic)).items() if value is not None}

    def check(self, solver, rejected=0, k=5, outliers=0):
        """Ask for a fresh answer, and hold its counts and bounds against the raw points."""
        question = {"k": k, "outliers": outliers, "effort": "quick"}
        response = solver.get(f"{self.route}/solution", fresh=True, **question)
        assert response.status_code == 200, response.text
        answer = response.json()
        assert (answer["points"], answer["rejected"]) == (len(self.points), rejected)
        centers = [center["coords"] for center in answer["centers"]]
        assert centers == [self.points[center["id"]] for center in answer["centers"]]
        assert len(centers) == k
        points = np.array(list(self.points.values()))
        true_radius = np.sort(cdist(points, centers).min(axis=1))[-1 - outliers]
        rounding = 1e-13 * true_radius  # scipy sums its squares in another order.
        assert answer["lower_bound"] - rounding <= true_radius <= answer["radius"] + rounding
        return answer

    def _section(self):
        keys = "".join(f"{key} = {json.dumps(value)}\n" for key, value in self._stream.items())
        return f"[streams.{self.name}]\n{keys}"
