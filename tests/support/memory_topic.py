"""A stand-in for a topic of saves."""

from kcenter_service.kafka import saves
from kcenter_service.kafka.manifest import Lineage

LINEAGE = Lineage(generation=1, topic_id="ab")


class Topic:
    """A compacted partition whose writes fail half-way when `flaky` says so."""

    def __init__(self, flaky=lambda: False, after_each=lambda: None):
        self.records = {}
        self.flaky = flaky
        self.after_each = after_each

    async def send(self, records):
        for key, value in records.items():
            if value is None:
                self.records.pop(key, None)
            else:
                self.records[key] = value
            self.after_each()
            if self.flaky():
                raise TimeoutError

    def furthest(self, lineage=LINEAGE):
        return saves.furthest(self.records, lineage, 0)

    def take_over(self, lineage=LINEAGE, fingerprint=None):
        last = self.furthest(lineage)
        offset = last.manifest.progress.offset if last else 0
        return saves.Writer(self.send, lineage, 0, fingerprint or {}, list(self.records), offset)
