"""Keeping each partition and its checkpoints on the same worker."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

from faust.assignor import PartitionAssignor


class PairingAssignor(PartitionAssignor):
    """An assignor that pairs the partitions which a topic and its changelog both have.

    Faust's own pairs topics only while they have equally many partitions. The two differ for a
    moment when the topic grows, and for good when it is made again with fewer.
    """

    #: Each source topic's changelogs; set on the instance before the app starts.
    changelogs: dict[str, set[str]]
    #: The changelogs of the streams that this worker must do without. Faust recovers all tables
    #: together, so one that cannot be read would hold up the others.
    left_out: frozenset[str] = frozenset()
    #: What that was when the worker last asked to join.
    joined_without: frozenset[str] | None = None

    def metadata(self, topics: Any) -> Any:
        """What this worker tells the group. It has the topics that the worker asks for."""
        self.joined_without = left_out = self.left_out
        unread = {source for source, own in self.changelogs.items() if own <= left_out}
        return super().metadata(set(topics) - left_out - unread)

    def _perform_assignment(self, cluster: Any, member_metadata: Any) -> Any:
        wanted = {topic for each in member_metadata.values() for topic in each.subscription}
        counts = {topic: len(cluster.partitions_for_topic(topic) or ()) for topic in wanted}
        self._paired: dict[str, int] = {}
        for source, changelogs in self.changelogs.items():
            if present := {topic for topic in changelogs if counts.get(topic)}:
                group = {source, *present}
                self._paired |= dict.fromkeys(group, min(counts.get(each, 0) for each in group))
        return super()._perform_assignment(cluster, member_metadata)

    def _get_client_metadata(self, metadata: Any) -> Any:  # type: ignore[override]
        """Forget partitions that are gone, which would send Faust into an endless loop."""
        client = super()._get_client_metadata(metadata)
        assigned = client.assignment.actives
        for topic, partitions in assigned.items():
            assigned[topic] = [each for each in partitions if each < self._paired.get(topic, 0)]
        return client

    def _get_copartitioned_groups(  # type: ignore[override]
        self, topics: set[str], cluster: Any, subscriptions: Any
    ) -> Any:
        by_count: dict[int, set[str]] = defaultdict(set)
        for topic in topics:
            if count := self._paired.get(topic):
                by_count[count].add(topic)
        return {
            count: self._group_co_subscribed(paired, subscriptions)
            for count, paired in by_count.items()
        }
