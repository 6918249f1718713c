"""Keeping each partition and its checkpoints on the same worker."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

from faust.assignor import PartitionAssignor


class PairingAssignor(PartitionAssignor):
    """Faust pairs topics only while they have equally many partitions.

    A topic and its changelog differ for a moment when the topic grows, and for good when it is
    made again with fewer. This pairs the partitions that both have.
    """

    #: Each source topic's changelogs; set on the instance before the app starts.
    changelogs: dict[str, set[str]]

    def _perform_assignment(self, cluster: Any, member_metadata: Any) -> Any:
        self._paired: dict[str, int] = {}
        for source, changelogs in self.changelogs.items():
            family = {source, *changelogs}
            count = min(len(cluster.partitions_for_topic(topic) or ()) for topic in family)
            self._paired |= dict.fromkeys(family, count)
        return super()._perform_assignment(cluster, member_metadata)

    def _get_client_metadata(self, metadata: Any) -> Any:  # type: ignore[override]
        """Forget partitions that are gone, which would send Faust into an endless loop."""
        client = super()._get_client_metadata(metadata)
        held = client.assignment.actives
        for topic, partitions in held.items():
            held[topic] = [each for each in partitions if each < self._paired.get(topic, 0)]
        return client

    def _get_copartitioned_groups(  # type: ignore[override]
        self, topics: set[str], cluster: Any, subscriptions: Any
    ) -> Any:
        by_count: dict[int, set[str]] = defaultdict(set)
        for topic in topics:
            if count := self._paired.get(topic):
                by_count[count].add(topic)
        return {
            count: self._group_co_subscribed(alike, subscriptions)
            for count, alike in by_count.items()
        }
