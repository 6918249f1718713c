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

    def _get_copartitioned_groups(  # type: ignore[override]
        self, topics: set[str], cluster: Any, subscriptions: Any
    ) -> Any:
        by_count: dict[int, set[str]] = defaultdict(set)
        for source, changelogs in self.changelogs.items():
            family = {source, *changelogs} & topics
            counts = [len(cluster.partitions_for_topic(topic) or ()) for topic in family]
            if count := min(counts, default=0):
                by_count[count] |= family
        return {
            count: self._group_co_subscribed(family, subscriptions)
            for count, family in by_count.items()
        }
