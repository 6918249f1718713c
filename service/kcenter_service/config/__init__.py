"""Settings, and how they are read and checked."""

from kcenter_service.config.loading import DEFAULT_FILE, Settings, load_settings
from kcenter_service.config.services import (
    Certificates,
    HttpSettings,
    KafkaSettings,
    RegistrySettings,
)
from kcenter_service.config.streams import StreamSettings
from kcenter_service.config.values import topic_name

__all__ = [
    "DEFAULT_FILE",
    "Certificates",
    "HttpSettings",
    "KafkaSettings",
    "RegistrySettings",
    "Settings",
    "StreamSettings",
    "load_settings",
    "topic_name",
]
