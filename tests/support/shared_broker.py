"""One Kafka for all processes of a test run, since each start of Java costs as much as a test.

The first process that needs it starts it, and stops it when no other uses it any more. Tests keep
apart by the names of their topics and groups. Besides its open listener, it has one for each kind
of security.
"""

import fcntl
import pickle
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from confluent_kafka import admin

from tests.support.brokers import Brokers, free_ports
from tests.support.certificates import Certificates
from tests.support.processes import PATIENCE

USERNAME, PASSWORD = "app", "kafka-hush-7d1e"
#: The protocol of each secured listener.
LISTENERS = {"tls": "SSL", "mutual": "SSL", "sasl": "SASL_SSL", "clear": "SASL_PLAINTEXT"}
_SCRAM = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
_PLAIN = (
    "org.apache.kafka.common.security.plain.PlainLoginModule required "
    f'user_{USERNAME}="{PASSWORD}";'
)
#: The fewest that Kafka allows.
_SCRAM_ITERATIONS = 4096


@dataclass(frozen=True)
class SharedBroker:
    """Where the broker is, for a process that may not have started it."""

    #: Of each of `LISTENERS`, and of `open`.
    addresses: dict[str, str]
    certificates: Certificates
    #: The folder of its partitions.
    data: Path

    def stored_bytes(self, topic):
        """What a topic's records take on the disk."""
        sizes = []
        for segment in self.data.glob(f"{topic}-*/*.log"):
            with suppress(FileNotFoundError):  # The cleaner was quicker.
                sizes.append(segment.stat().st_size)
        return sum(sizes)


@contextmanager
def shared_broker(directory):
    """The broker of all processes that name the same `directory`."""
    description = directory / "broker.pickle"
    with ExitStack() as stack:
        in_use = stack.enter_context((directory / "broker-in-use.lock").open("w"))
        fcntl.flock(in_use, fcntl.LOCK_SH)
        with (directory / "broker-start.lock").open("w") as starting:
            fcntl.flock(starting, fcntl.LOCK_EX)
            if not description.exists():
                home = Path(tempfile.mkdtemp(prefix="broker", dir=directory))
                description.write_bytes(pickle.dumps(stack.enter_context(_running(home))))
                # These run last to first: wait for the other users, and only then withdraw it.
                stack.callback(description.unlink)
                stack.callback(fcntl.flock, in_use, fcntl.LOCK_EX)
        yield pickle.loads(description.read_bytes())


@contextmanager
def _running(home):
    certificates = Certificates(home)
    ports = dict(zip(LISTENERS, free_ports(len(LISTENERS)), strict=True))
    properties = [
        # Tests wait for compaction, which by default looks for work every 15 seconds.
        "log.cleaner.backoff.ms=1000",
        "ssl.keystore.type=PEM",
        f"ssl.keystore.location={certificates.server}",
        "ssl.truststore.type=PEM",
        f"ssl.truststore.location={certificates.ca}",
        "listener.name.mutual.ssl.client.auth=required",
        "listener.name.sasl.sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-512",
        f"listener.name.sasl.plain.sasl.jaas.config={_PLAIN}",
        f"listener.name.sasl.scram-sha-512.sasl.jaas.config={_SCRAM}",
        "listener.name.clear.sasl.enabled.mechanisms=SCRAM-SHA-256",
        f"listener.name.clear.scram-sha-256.sasl.jaas.config={_SCRAM}",
    ]
    addresses = {name: f"127.0.0.1:{port}" for name, port in ports.items()}
    with Brokers(home, properties=properties) as brokers:
        for name, protocol in LISTENERS.items():
            brokers.add_listener(name, protocol, addresses[name])
        _add_scram_user(brokers.start().bootstrap)
        yield SharedBroker(addresses | {"open": brokers.bootstrap}, certificates, brokers.data())


def _add_scram_user(bootstrap):
    client = admin.AdminClient({"bootstrap.servers": bootstrap, "log_level": 0})
    for mechanism in (admin.ScramMechanism.SCRAM_SHA_256, admin.ScramMechanism.SCRAM_SHA_512):
        kind = admin.ScramCredentialInfo(mechanism, _SCRAM_ITERATIONS)
        user = admin.UserScramCredentialUpsertion(USERNAME, kind, PASSWORD.encode())
        client.alter_user_scram_credentials([user])[USERNAME].result(PATIENCE)
