import threading
import weakref

import pytest

import kcenter
from kcenter_service.server.unions import UnionCache, UnionKey

#: With their solves, three of the small ones fit, and one of the large.
MEMORY, SMALL, LARGE = 4000, 100, 300


class Builder:
    def __init__(self):
        self.unions, self.built = UnionCache(MEMORY), []

    def using(self, stream="a", moment=0, panes=None, size=SMALL, solving=True):
        key = UnionKey(stream, moment, panes, size)
        return self.unions.using(key, self._unite, solving=solving)

    def use(self, **key):
        with self.using(**key):
            return [each() is not None for each in self.built]

    def _unite(self):
        summary = kcenter.Summary()
        self.built.append(weakref.ref(summary))
        return summary


def test_a_union_is_built_once_and_goes_when_it_is_outdated_or_in_the_way():
    builder = Builder()
    assert builder.use() == builder.use() == [True]
    assert builder.use(stream="b") == [True, True]
    assert builder.use(moment=1) == [False, True, True]
    assert builder.use(stream="c", size=LARGE) == [False, False, False, True]


def test_only_the_latest_spans_of_a_window_are_kept():
    builder = Builder()
    alive = [builder.use(panes=(pane,), size=1) for pane in range(6)][-1]
    assert alive == [False, False, True, True, True, True]


def test_a_solve_waits_for_memory_and_smaller_work_goes_ahead():
    builder = Builder()
    second = threading.Thread(target=builder.use, kwargs={"moment": 1, "size": LARGE})
    with builder.using(size=LARGE):
        second.start()
        builder.use(size=LARGE, solving=False)
        builder.use(stream="b", size=10)
        second.join(0.1)
        assert second.is_alive()
    second.join()
    assert [each() is not None for each in builder.built] == [False, True, True]


def test_a_union_that_fails_holds_no_memory():
    builder = Builder()
    failing = builder.unions.using(UnionKey("a", 0, None, LARGE), lambda: 1 / 0, solving=True)
    with pytest.raises(ZeroDivisionError), failing:
        pass
    assert builder.use(size=LARGE) == [True]
