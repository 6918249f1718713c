"""A publisher that makes life hard for a consumer, and notes what must be counted."""

import time
from dataclasses import dataclass

import msgspec
import numpy as np
import pyarrow as pa
from confluent_kafka import KafkaException
from scipy.spatial.distance import cdist

from tests.support.processes import PATIENCE
from tests.support.records import as_arrow

CODECS = ("gzip", "snappy", "lz4", "zstd")
CLUSTERS = 8
_BAD_POINTS = ({"x": [1.0]}, {"x": [1e200, 0.0]}, {"x": ["north", 0.0]}, {"y": [0.0, 0.0]})
_BAD_RECORDS = (b"{broken", b"\xff\xfe", b'{"x": [NaN, 0]}')
#: Aborted points lie far from all others, so counting one would also show in the radius.
_ABORTED = b'{"id": "aborted", "x": [1e6, 1e6]}'
_BURSTS = 20


@dataclass
class ExpectedRecord:
    """A record that must be counted."""

    partition: int
    points: int = 0
    rejected: int = 0
    offset: int | None = None


class Feed:
    """Point n has the id n. The first `CLUSTERS` are the middles of the clusters."""

    def __init__(self, deployment, seed, points):
        self._deployment = deployment
        self._random = random = np.random.default_rng(seed)
        middles = random.uniform(-100, 100, (CLUSTERS, 2))
        # The clusters widen, so that the last points matter as much as the first.
        self.points = random.normal(size=(points, 2)) * np.linspace(0.1, 1, points)[:, None]
        self.points[:CLUSTERS] = 0
        for cluster, middle in enumerate(middles):
            self.points[cluster::CLUSTERS] += middle
        self.published = 0
        self.aborted = self.tombstones = 0
        self._expected = []
        self._failures = []
        self._producers = [self._producer(codec) for codec in CODECS]
        self._transactional = self._producer(
            "none", {"transactional.id": deployment.name, "transaction.timeout.ms": 600_000}
        )
        self._transactional.init_transactions(PATIENCE)

    def publish(self, upto, seconds):
        """Publish the points before `upto`, in bursts spread over `seconds`."""
        ends = np.linspace(self.published, upto, _BURSTS + 1).astype(int)[1:]
        for burst, end in enumerate(ends.tolist()):
            if burst % 5 < len(CODECS):
                self._send_points(self._producers[burst % 5], end)
            else:
                self._transact(end)
            time.sleep(seconds / _BURSTS)
        for producer in self._producers:
            assert producer.flush(PATIENCE) == 0
        assert not self._failures

    def counts(self, offsets=None):
        """The points and the rejects in the records before `offsets`, or in all."""
        entries = [
            entry
            for entry in self._expected
            if offsets is None or entry.offset < offsets[str(entry.partition)]
        ]
        return sum(entry.points for entry in entries), sum(entry.rejected for entry in entries)

    def radius(self, centers):
        """The true radius of `centers` over what has been published."""
        chunks = np.array_split(self.points[: self.published], 1 + self.published // 500_000)
        return max(cdist(centers, chunk).min(axis=0).max() for chunk in chunks)

    def _producer(self, codec, options=None):
        patient = {"message.timeout.ms": 600_000, "reconnect.backoff.max.ms": 500}
        return self._deployment.producer(**{"compression.type": codec} | patient | (options or {}))

    def _transact(self, end):
        """Commit points, and abort others, so that a marker and a gap end some partitions."""
        producer = self._transactional
        producer.begin_transaction()
        self._send_points(producer, end)
        _retry(producer.commit_transaction)
        producer.begin_transaction()
        for _ in range(self._random.integers(1, 20)):
            producer.produce(self._deployment.name, _ABORTED, partition=self._partition())
            self.aborted += 1
        assert producer.flush(PATIENCE) == 0
        _retry(producer.abort_transaction)

    def _send_points(self, producer, end):
        random = self._random
        while self.published < end:
            start = self.published
            self.published = min(end, start + int(random.choice([1, random.integers(2, 1000)])))
            self._send(producer, *self._record(start, self.published))
        if random.random() < 0.5:
            self._send(producer, None)
            self.tombstones += 1
        if random.random() < 0.3:
            self._send(producer, _BAD_RECORDS[random.integers(len(_BAD_RECORDS))], rejected=1)

    def _record(self, start, end):
        """A value with these points and perhaps a bad one, and how many of each it has."""
        random, rows = self._random, self.points[start:end]
        if random.random() < 0.5:
            coords = pa.FixedSizeListArray.from_arrays(rows.ravel(), 2)
            return as_arrow(pa.table({"id": np.arange(start, end), "x": coords})), len(rows), 0
        points = [{"id": number, "x": row} for number, row in enumerate(rows.tolist(), start)]
        if random.random() < 0.2:
            bad = _BAD_POINTS[random.integers(len(_BAD_POINTS))]
            points.insert(random.integers(len(points) + 1), bad)
        value = msgspec.json.encode(points[0] if len(points) == 1 else points)
        return value, len(rows), len(points) - len(rows)

    def _send(self, producer, value, points=0, rejected=0):
        entry = ExpectedRecord(self._partition(), points, rejected)
        self._expected.append(entry)

        def note(error, message):
            if error:
                self._failures.append(error)
            entry.offset = message.offset()

        producer.produce(self._deployment.name, value, b"key", entry.partition, on_delivery=note)

    def _partition(self):
        return int(self._random.integers(self._deployment.stream.partitions))


def _retry(finish):
    while True:
        try:
            return finish(PATIENCE)
        except KafkaException as error:
            if not error.args[0].retriable():
                raise
