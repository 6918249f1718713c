"""A one-node Apache Kafka on loopback that needs no Docker and no system Java."""

from kcenter_service.broker.process import local_broker

__all__ = ["local_broker"]
