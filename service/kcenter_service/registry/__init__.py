"""Records that need a schema: Avro, Protobuf and JSON from a schema registry, and bare Protobuf.

`formats` has the record formats, and `formats_for` gives a stream the ones that it needs. Each
record is parsed into a document, from which `records.documents` takes the points.
"""

from kcenter_service.config import Settings, StreamSettings
from kcenter_service.records.decode import FORMATS, Decoder
from kcenter_service.records.record_format import RecordFormat


def formats_for(
    settings: Settings, stream: StreamSettings, patience: float = 0
) -> tuple[RecordFormat, ...]:
    """A registry that is away is waited for `patience` seconds, before a `RegistryError`."""
    if not (settings.schema_registry.url or stream.protobuf_descriptor):
        return FORMATS
    # Only now, since most streams need neither library.
    from kcenter_service.registry.client import RegistryClient
    from kcenter_service.registry.formats import BareProtobufFormat, RegistryFormat

    arrow, framed, json = FORMATS
    if settings.schema_registry.url:
        framed = RegistryFormat(RegistryClient(settings.schema_registry, patience))
    bare = [BareProtobufFormat(stream)] if stream.protobuf_descriptor else []
    return arrow, framed, *bare, json


def decoder_for(settings: Settings, stream: StreamSettings, patience: float = 0) -> Decoder:
    return Decoder(stream.layout, formats_for(settings, stream, patience))
