"""Protobuf's descriptors, from a descriptor set or from what a registry stores."""

from __future__ import annotations

import base64
import re
import subprocess
import sys
from collections.abc import Iterable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from google.protobuf import descriptor_pool
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet
from google.protobuf.message import DecodeError

#: Registries store neither Google's files nor these, since Confluent's clients have them all.
_GOOGLE = re.compile(r"google/(protobuf|type)/(\w+)\.proto")
_CONFLUENT = {
    "confluent/type/decimal.proto": """syntax = "proto3"; package confluent.type;
        message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }""",
    "confluent/meta.proto": """syntax = "proto3"; package confluent;
        import "google/protobuf/descriptor.proto";
        message Meta { string doc = 1; map<string, string> params = 2; repeated string tags = 3; }
        extend google.protobuf.FileOptions { Meta file_meta = 1088; }
        extend google.protobuf.MessageOptions { Meta message_meta = 1088; }
        extend google.protobuf.FieldOptions { Meta field_meta = 1088; }
        extend google.protobuf.EnumOptions { Meta enum_meta = 1088; }
        extend google.protobuf.EnumValueOptions { Meta enum_value_meta = 1088; }""",
}
_IMPORT = re.compile(r"""\bimport\s+(?:public\s+|weak\s+)?["']([^"']+)["']""")
_SOURCE = "kcenter-schema.proto"


class Descriptors:
    """Files that refer to each other by name. Each is added after those that it imports.

    Its calls raise `ValueError` or `TypeError` for a file that cannot be used.
    """

    def __init__(self) -> None:
        self.pool: Any = descriptor_pool.DescriptorPool()
        self.files: dict[str, Any] = {}

    def add_stored(self, name: str, text: str) -> None:
        """Java's serializer registers a schema's source, and Python's its descriptor in base64."""
        try:
            file = FileDescriptorProto.FromString(base64.b64decode(text, validate=True))
        except (ValueError, DecodeError):
            self._add_well_known(_IMPORT.findall(text))
            file = self._compile(text)
        self.add(name, file)

    def add(self, name: str, file: Any) -> None:
        if name not in self.files:
            self._add_well_known(file.dependency)
            file.name = name
            self.pool.Add(file)
            self.files[name] = file

    def _add_well_known(self, names: Iterable[str]) -> None:
        for name in [name for name in names if name not in self.files]:
            if name in _CONFLUENT:
                self.add_stored(name, _CONFLUENT[name])
            elif found := _GOOGLE.fullmatch(name):
                with suppress(ImportError):
                    stored = import_module(f"google.{found[1]}.{found[2]}_pb2").DESCRIPTOR
                    self.add(name, FileDescriptorProto.FromString(stored.serialized_pb))

    def _compile(self, source: str) -> Any:
        """In a process of its own, so that no schema can crash ours."""
        options = ["-I.", "--descriptor_set_in=known", "--descriptor_set_out=compiled", _SOURCE]
        with TemporaryDirectory(prefix="kcenter-") as folder:
            Path(folder, _SOURCE).write_text(source, "utf-8")
            known = FileDescriptorSet(file=self.files.values())
            Path(folder, "known").write_bytes(known.SerializeToString())
            command = [sys.executable, "-m", "grpc_tools.protoc", *options]
            result = subprocess.run(command, cwd=folder, capture_output=True, check=False)
            if result.returncode:
                raise ValueError(result.stderr.decode(errors="replace").partition("\n")[0])
            return FileDescriptorSet.FromString(Path(folder, "compiled").read_bytes()).file[-1]
