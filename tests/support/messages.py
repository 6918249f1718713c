"""Protobuf types for tests, made without a compiler."""

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, text_format
from google.protobuf.timestamp_pb2 import Timestamp
from google.type.latlng_pb2 import LatLng

_FILES = (
    """name: "place.proto" package: "geo" syntax: "proto3"
    message_type { name: "Place"
      field { name: "lat" number: 1 label: LABEL_OPTIONAL type: TYPE_DOUBLE }
      field { name: "lon" number: 2 label: LABEL_OPTIONAL type: TYPE_DOUBLE } }""",
    """name: "fleet.proto" package: "fleet" syntax: "proto3"
    dependency: ["place.proto", "google/protobuf/timestamp.proto"]
    message_type { name: "Other"
      field { name: "note" number: 1 label: LABEL_OPTIONAL type: TYPE_STRING } }
    message_type { name: "Fleet"
      nested_type { name: "Van"
        field { name: "id" number: 1 label: LABEL_OPTIONAL type: TYPE_STRING }
        field { name: "place" number: 2 label: LABEL_OPTIONAL type: TYPE_MESSAGE
                type_name: ".geo.Place" }
        field { name: "kind" number: 3 label: LABEL_OPTIONAL type: TYPE_ENUM
                type_name: ".fleet.Kind" }
        field { name: "seen" number: 4 label: LABEL_OPTIONAL type: TYPE_MESSAGE
                type_name: ".google.protobuf.Timestamp" } } }
    enum_type { name: "Kind" value { name: "SMALL" number: 0 } value { name: "BIG" number: 1 } }""",
    # The shape of GTFS Realtime.
    """name: "feed.proto" package: "transit" syntax: "proto2" dependency: "google/type/latlng.proto"
    message_type { name: "Feed"
      field { name: "timestamp" number: 1 label: LABEL_OPTIONAL type: TYPE_UINT64 }
      field { name: "entity" number: 2 label: LABEL_REPEATED type: TYPE_MESSAGE
              type_name: ".transit.Entity" } }
    message_type { name: "Entity"
      field { name: "id" number: 1 label: LABEL_OPTIONAL type: TYPE_STRING }
      field { name: "position" number: 2 label: LABEL_OPTIONAL type: TYPE_MESSAGE
              type_name: ".google.type.LatLng" }
      field { name: "fare" number: 3 label: LABEL_OPTIONAL type: TYPE_FLOAT } }""",
)

DESCRIPTOR_SET = descriptor_pb2.FileDescriptorSet(
    file=[text_format.Parse(text, descriptor_pb2.FileDescriptorProto()) for text in _FILES]
)
_POOL = descriptor_pool.DescriptorPool()
for _known in (Timestamp, LatLng):
    _POOL.AddSerializedFile(_known.DESCRIPTOR.file.serialized_pb)
for _file in DESCRIPTOR_SET.file:
    _POOL.Add(_file)

Van, Feed = (
    message_factory.GetMessageClass(_POOL.FindMessageTypeByName(name))
    for name in ("fleet.Fleet.Van", "transit.Feed")
)
