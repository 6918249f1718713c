"""A solver's streams from Python: publish arrays, and ask for answers."""

from kcenter_service.client.typed import Client, Status

__all__ = ["Client", "Status"]
