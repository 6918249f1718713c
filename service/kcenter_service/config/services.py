"""The sections for the services themselves: Kafka, HTTP, workers, replays, metrics and logs."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, SecretStr, field_validator, model_validator
from pydantic_settings import NoDecode

from kcenter_service.config.values import (
    Count,
    HostName,
    Number,
    Port,
    Positive,
    Section,
    Token,
    TopicName,
    as_list,
    upper,
)

SecurityProtocol = Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"]
SaslMechanism = Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"]


class Certificates(Section):
    """PEM files for TLS. They are read only by a process that needs them."""

    #: The authorities that a client trusts; `None` means the system's.
    ca_file: Path | None = None
    cert_file: Path | None = None
    #: `None` if the key is in `cert_file`.
    key_file: Path | None = None
    key_password: SecretStr | None = None

    @model_validator(mode="after")
    def _check_key(self) -> Self:
        if (self.key_file or self.key_password) and not self.cert_file:
            raise ValueError("key_file and key_password need cert_file")
        return self


class KafkaSettings(Certificates):
    """How to reach Kafka."""

    #: `host:port`, or several with commas between them.
    bootstrap: str = "127.0.0.1:9092"
    #: For the topics that kcenter creates; `None` leaves it to the broker.
    replication_factor: Count | None = None
    security_protocol: Annotated[SecurityProtocol, BeforeValidator(upper)] = "PLAINTEXT"
    sasl_mechanism: Annotated[SaslMechanism | None, BeforeValidator(upper)] = None
    username: str | None = None
    password: SecretStr | None = None

    @property
    def uses_tls(self) -> bool:
        return self.security_protocol.endswith("SSL")

    @property
    def uses_sasl(self) -> bool:
        return self.security_protocol.startswith("SASL")

    @model_validator(mode="after")
    def _refuse_idle_keys(self) -> Self:
        """Whoever gives one of these believes that the connection is protected."""
        if (self.ca_file or self.cert_file) and not self.uses_tls:
            raise ValueError("ca_file and cert_file need security_protocol SSL or SASL_SSL")
        if (self.sasl_mechanism or self.username or self.password) and not self.uses_sasl:
            raise ValueError("a login needs security_protocol SASL_SSL or SASL_PLAINTEXT")
        return self

    @field_validator("bootstrap")
    @classmethod
    def _check_addresses(cls, bootstrap: str) -> str:
        addresses = [address.strip() for address in bootstrap.split(",")]
        for address in addresses:
            match = re.fullmatch(r"(?:[\w.-]+|\[[\w:.%]+\])(?::([0-9]{1,5}))?", address)
            if not match or int(match[1] or 0) > 65535:
                raise ValueError("each address must look like host:9092")
        return ",".join(addresses)


class HttpSettings(Certificates):
    """Where the solver listens, and who may reach it and the workers' ports."""

    host: str = "127.0.0.1"
    port: Port = 8080
    token: Token | None = None
    #: If given, publishing and replays need this one, and `token` only reads.
    write_token: Token | None = None
    allow_anonymous: bool = False
    allowed_hosts: Annotated[tuple[HostName, ...], NoDecode, BeforeValidator(as_list)] = ()


class WorkerSettings(Section):
    """A worker's consumer group, its pace, and where it serves health and metrics."""

    host: str = "127.0.0.1"
    port: Port = 0
    group: TopicName = "kcenter"
    checkpoint_interval: Positive = 10.0
    snapshot_interval: Positive = 1.0


class ReplaySettings(Section):
    """How many replays one solver runs at once, and how many that have ended are kept."""

    running: Count = 2
    kept: Count = 32
    #: Where assignments may go, besides names that begin `TOPIC.assignments`.
    assignment_topics: Annotated[tuple[TopicName, ...], NoDecode, BeforeValidator(as_list)] = ()


class MetricsSettings(Section):
    """What the metrics may cost."""

    #: Of one core, for solving the default questions with nobody asking. 0 turns that off.
    solve_share: Annotated[Number, Field(ge=0, le=1)] = 0.1


class LogSettings(Section):
    """How the services write their logs."""

    format: Literal["plain", "json"] = "plain"
