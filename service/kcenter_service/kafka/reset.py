# TEMPORARY
from kcenter_service.kafka.cluster import reset_stream

__all__ = ["reset_stream"]
