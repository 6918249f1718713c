"""A format of the test's own works beside the built-in ones, through the interface alone."""

from kcenter_service.kafka import splitting
from kcenter_service.records.decode import FORMATS, Decoder
from kcenter_service.records.layout import Layout
from kcenter_service.records.record_format import RecordFormat
from kcenter_service.records.table import Column, Table
from tests.service.records.decoding import as_arrow, each


class BytesFormat(RecordFormat):
    """A zero, and then one byte for each point."""

    def recognizes(self, value):
        return value.startswith(b"\0")

    def decode(self, records, builder):
        for offset, value in records:
            table = Table(len(value) - 1, {"x": Column("x", list(value[1:]))})
            builder.add(table, lambda row, offset=offset: (offset, row), str)
            builder.fill += 1

    def split(self, value, most_bytes):
        step = most_bytes - 1
        return [b"\0" + value[at : at + step] for at in range(1, len(value), step)]


WITH_BYTES = (BytesFormat(), *FORMATS)


def test_formats_mix_in_one_fetch_and_a_full_builder_ends_its_portion():
    values = [b'{"x": 1}', None, b"\0\2\3", b'{"x": 4}', as_arrow([{"x": 5}]), None]
    portions = Decoder(Layout.of(["x"]), WITH_BYTES).portions(0, list(enumerate(values)))
    assert [(each(decoded, "coords"), end) for decoded, end in portions] == [
        ([[1], [2], [3]], 3),
        ([[4], [5]], 6),
    ]


def test_a_value_is_split_by_its_own_format():
    assert splitting.to_records(b"\0abc", 3, WITH_BYTES) == [b"\0ab", b"\0c"]
