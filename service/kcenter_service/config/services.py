"""The sections for the services themselves: Kafka, HTTP, workers, replays, metrics and logs."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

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
    Url,
    as_list,
    upper,
)

SecurityProtocol = Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"]
SaslMechanism = Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"]


def _as_topic_config(given: Any, prefix: str = "") -> Any:
    """Kafka's names have dots, which TOML reads as nested tables unless they are quoted."""
    if not isinstance(given, dict):
        return given
    flat: dict[str, Any] = {}
    for key, value in given.items():
        if isinstance(value, dict):
            flat |= _as_topic_config(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = json.dumps(value) if isinstance(value, int | float) else value
    if "cleanup.policy" in flat:
        raise ValueError("cleanup.policy cannot be set, since only some topics must be compacted")
    return flat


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
    #: Settings for those topics, over kcenter's own.
    topic_config: Annotated[dict[str, str], BeforeValidator(_as_topic_config)] = Field(default={})
    create_source_topics: bool = True
    #: How soon a dead worker's partitions move. By default, brokers allow no less.
    session_timeout: Annotated[Number, Field(ge=1, le=3600)] = 6.0
    security_protocol: Annotated[SecurityProtocol, BeforeValidator(upper)] = "PLAINTEXT"
    sasl_mechanism: Annotated[SaslMechanism | None, BeforeValidator(upper)] = None
    username: str | None = None
    password: SecretStr | None = None
    oauth_token_url: Url | None = None
    oauth_client_id: str | None = None
    oauth_client_secret: SecretStr | None = None
    oauth_scope: str | None = None

    def __hash__(self) -> int:
        """Pydantic's own would fail on `topic_config`."""
        return hash(self.bootstrap)

    @property
    def uses_oauth(self) -> bool:
        return self.sasl_mechanism == "OAUTHBEARER"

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
        oauth = sorted(key for key in self.model_fields_set if key.startswith("oauth_"))
        if any(getattr(self, key) for key in oauth) and not self.uses_oauth:
            raise ValueError(f"{oauth[0]} needs sasl_mechanism OAUTHBEARER")
        if (self.username or self.password) and self.uses_oauth:
            raise ValueError("OAUTHBEARER takes oauth_client_id and oauth_client_secret instead")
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


class RegistrySettings(Section):
    """Where the schemas of framed records are."""

    url: Url | None = None
    username: str | None = None
    password: SecretStr | None = None
    ca_file: Path | None = None

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if (self.username or self.password or self.ca_file) and not self.url:
            raise ValueError("url is required")
        if self.password and not self.username:
            raise ValueError("password needs username")
        return self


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

    #: Of one core, for keeping the standing answers current with nobody asking. 0 turns that off.
    solve_share: Annotated[Number, Field(ge=0, le=1)] = 0.1


class LogSettings(Section):
    """How the services write their logs."""

    format: Literal["plain", "json"] = "plain"
