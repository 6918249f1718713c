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

    def _perform_assignment(self, cluster: Any, member_metadata: Any) -> Any:
        self._paired: dict[str, int] = {}
        for source, changelogs in self.changelogs.items():
            group = {source, *changelogs}
            count = min(len(cluster.partitions_for_topic(topic) or ()) for topic in group)
            self._paired |= dict.fromkeys(group, count)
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
