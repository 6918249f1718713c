"""Jaccard and Hamming distance against brute force, and the types that a user's function gets."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import kcenter
from kcenter import jit
from kcenter.algorithms import diversity_coresets
from kcenter.algorithms.names import ALGORITHMS
from kcenter.metrics.popcount import pack, unpack
from kcenter.metrics.resolve import resolve
from kcenter.metrics.targets import Targets
from kcenter.metrics.traversal import farthest_first
from kcenter.sklearn import KCenter

each_metric = pytest.mark.parametrize("metric", ["jaccard", "hamming"])
TEXTS = ["11110000", "11100000", "00001111", "00000000", "10101010", "00000000"]
BITS = np.array([[digit == "1" for digit in text] for text in TEXTS])


def distances(metric, a, b):
    differing = (a[:, None] != b).sum(2)
    return differing / np.maximum((a[:, None] | b).sum(2), 1) if metric == "jaccard" else differing


def random_bits(seed, size, width):
    """With repeats, an empty row and a full one."""
    random = np.random.default_rng(seed)
    bits = random.random((size, width)) < random.random((size, 1))
    bits[0], bits[1], bits[-1] = False, True, bits[2]
    return random.permutation(bits)


@pytest.fixture(params=[0, np.inf], ids=["kernels", "numpy"])
def both_ways(request, monkeypatch):
    monkeypatch.setattr(jit, "_numpy_steps_left", request.param)


@each_metric
@pytest.mark.parametrize("width", [1, 7, 56, 57, 64, 300])
def test_distances_and_traversals_are_exact(both_ways, metric, width):
    bits = random_bits(width, 330, width)
    vectors, true = pack(bits), distances(metric, bits, bits)
    assert np.isfinite(vectors).all()
    assert np.array_equal(unpack(vectors, width), bits)
    targets, rows = Targets(resolve(metric), vectors), np.arange(len(bits))
    assert np.array_equal(targets.distances(vectors), true)
    assert np.array_equal(targets.metric.between(vectors, rows, vectors, 0 * rows), true[0])
    assert np.array_equal(targets.nearest(vectors[:70])[0], true[:70].argmin(0))
    for ceiling in None, np.where(rows % 3, true[5], 0) + (rows == 4):
        picks, least = [4], true[4] if ceiling is None else np.minimum(true[4], ceiling)
        while len(picks) < 150 and least.max() > 0:
            picks.append(least.argmax())
            least = np.minimum(least, true[picks[-1]])
        found = farthest_first(targets, 150, 4, ceiling)
        assert found.picks.tolist() == picks
        assert np.array_equal(found.distances, least)
        assert ceiling is not None or np.array_equal(found.owner, true[picks].argmin(0))


@each_metric
@pytest.mark.parametrize("algorithm", [None, *ALGORITHMS])
def test_every_algorithm_has_a_true_certificate(metric, algorithm):
    for seed in range(3):
        bits = random_bits(seed, 14, 70)
        true = distances(metric, bits, bits)
        best = min(true[list(each)].min(0).max() for each in itertools.combinations(range(14), 3))
        answer = kcenter.solve(bits, k=3, metric=metric, algorithm=algorithm)
        assert answer.lower_bound <= best <= true[answer.indices].min(0).max() <= answer.radius
        assert [each.coords for each in answer.centers] == bits[answer.indices].tolist()


@each_metric
@pytest.mark.parametrize("how", [{}, {"effort": "quick"}, {"cells": 4}, {"algorithm": "mapreduce"}])
@pytest.mark.parametrize("objective", ["min", "sum"])
def test_diversity_has_a_true_bound(metric, objective, how):
    for seed in range(3):
        bits = random_bits(seed, 15, 20)
        true = distances(metric, bits, bits)

        def value(rows, true=true):
            pairs = [true[pair] for pair in itertools.combinations(rows, 2)]
            return min(pairs) if objective == "min" else sum(pairs)

        best = max(map(value, itertools.combinations(range(15), 4)))
        answer = kcenter.diversify(bits, k=4, metric=metric, objective=objective, **how)
        assert answer.value == pytest.approx(value(answer.indices))
        assert best <= answer.upper_bound * (1 + 1e-12)
        assert [each.coords for each in answer.centers] == bits[answer.indices].tolist()


@pytest.mark.parametrize("metric", ["jaccard", "hamming", "euclidean", "angular", "chebyshev"])
def test_a_quick_answer_for_a_large_k_is_bounded_above_a_better_one(metric):
    random = np.random.default_rng(1)
    X = random.random((2500, 90))
    X = X < 0.3 if metric in ("jaccard", "hamming") else X
    quick = kcenter.diversify(X, k=400, metric=metric, objective="min", effort="quick")
    measure = resolve(metric)
    vectors = measure.embed(X)
    first = Targets(measure, vectors).distances(vectors[:1]).argmax()
    assert quick.value > farthest_first(Targets(measure, vectors), 400, first).separation * 0.9999
    chosen = vectors[quick.indices]
    pairs = Targets(measure, chosen).distances(chosen)[np.triu_indices(400, 1)]
    assert quick.value == pytest.approx(pairs.min())
    assert quick.value <= quick.upper_bound
    owners = Targets(measure, vectors).nearest(chosen)[0]
    assert [each.size for each in quick.centers] == np.bincount(owners).tolist()


@each_metric
def test_the_quick_bound_holds_where_it_is_tight(metric):
    """Any two rows of an identity matrix are equally far apart, and the rest are nearer."""
    bits = np.vstack([np.zeros((1, 100)), np.eye(100), np.eye(100)])
    answer = kcenter.diversify(bits, k=100, metric=metric, objective="min", effort="quick")
    assert answer.upper_bound >= {"jaccard": 1, "hamming": 2}[metric]


def test_bits_that_are_too_many_to_hold_keep_their_coordinates(monkeypatch):
    monkeypatch.setattr(diversity_coresets, "_MOST_HELD", 10)
    answer = kcenter.diversify(BITS, k=3, metric="jaccard", objective="min")
    assert [each.coords for each in answer.centers] == BITS[answer.indices].tolist()


@each_metric
def test_a_distance_equal_to_the_radius_is_covered(metric):
    bits = random_bits(3, 12, 20)
    true = distances(metric, bits, bits)
    for radius in np.unique(true)[::4].tolist():
        sets = (each for size in range(1, 13) for each in itertools.combinations(range(12), size))
        fewest = next(len(each) for each in sets if true[list(each)].min(0).max() <= radius)
        answer = kcenter.cover(bits, radius=radius, metric=metric)
        assert answer.lower_bound == answer.value == fewest


@each_metric
def test_summaries_merge_and_store_eight_bits_in_a_byte(metric):
    bits = random_bits(0, 900, 1001)
    parts = [kcenter.Summary(metric, cells=40, max_k=4, diverse=3) for _ in range(2)]
    for part, own in zip(parts, np.split(bits, 2), strict=True):
        part.update(sparse.csr_array(own))
    opened = [kcenter.Summary.from_bytes(part.to_bytes()) for part in parts]
    assert (
        opened[0].to_bytes()
        == parts[0].to_bytes()
        == pickle.loads(pickle.dumps(parts[0])).to_bytes()
    )
    answer = kcenter.Summary.union(opened).solve(k=4)
    radius = distances(metric, bits[answer.indices], bits).min(0).max()
    assert answer.lower_bound <= radius <= answer.radius
    assert kcenter.assign(answer, bits, metric=metric)[1].max() == radius
    assert opened[0].diversify(k=3, objective="min").value > 0
    exact = kcenter.Summary(metric)
    exact.update(bits)
    assert len(exact.to_bytes()) < bits.size / 3


@pytest.mark.parametrize(
    "X",
    [
        BITS.tolist(),
        BITS.astype(np.float32),
        np.asfortranarray(BITS, np.int64),
        TEXTS,
        np.array(TEXTS),
        np.array(TEXTS, "S"),
        pd.Series(TEXTS),
        pd.DataFrame(BITS),
        pd.Series(list(BITS)),
        sparse.csr_matrix(BITS),
        sparse.coo_array(BITS.astype(float)),
    ],
)
def test_every_way_to_hold_bits_gives_one_answer(X):
    answer = kcenter.solve(BITS, k=2, metric="jaccard")
    assert kcenter.solve(X, k=2, metric="tanimoto") == answer
    assert kcenter.solve(X, k=2, metric="jaccard", sites=X).radius == answer.radius
    assert not kcenter.assign(answer, X, metric="jaccard", fixed=X)[1].any()
    assert kcenter.cover(X, radius=0, metric="hamming").value == 5
    assert kcenter.solve(X, k=1, metric="jaccard", previous=answer).radius == 1
    fitted = KCenter(k=2, metric="jaccard").fit(X)
    assert fitted.radius_ == answer.radius
    assert fitted.transform(X).shape == (6, 2)


@pytest.mark.parametrize(
    "fixed", [TEXTS[:1], BITS[:1], BITS[:1].tolist(), sparse.csr_array(BITS[:1])]
)
def test_fixed_centers_are_bits_too(fixed):
    answer = kcenter.diversify(BITS, k=1, metric="hamming", objective="min", fixed=fixed)
    assert (answer.indices, answer.value) == ([2], 8)


@pytest.mark.parametrize(
    ("X", "cause"),
    [
        *(([[0, 1], [bad, 1]], "neither 0 nor 1") for bad in (2, -1, 0.5, 256, 257, np.nan, None)),
        (np.array([[0, 1], [-1, 1]], np.int8), "neither 0 nor 1"),
        (np.ma.array([[0, 1], [1, 1]], mask=[[0, 0], [1, 0]]), "neither 0 nor 1"),
        (sparse.csr_array(([1, 1], [0, 0], [0, 0, 2]), shape=(2, 2)), "neither 0 nor 1"),
        (["01", "0é"], "neither 0 nor 1"),
        (["01", "011"], "has 3 bits"),
        (["01", None], "no bit string"),
    ],
)
def test_a_bad_row_is_named(X, cause):
    with pytest.raises(kcenter.InputError, match=f"Row 1 .*{cause}"):
        kcenter.solve(X, k=1, metric="jaccard")


@pytest.mark.parametrize("kind", [bool, np.uint8, np.int64, np.float32, np.float64])
def test_a_function_gets_rows_of_their_own_type(kind):
    X, seen = random_bits(0, 20, 9).astype(kind), set()

    def differing(a, b):
        seen.update((a.dtype, b.dtype))
        return np.count_nonzero(a != b)

    answer = kcenter.solve(X, k=2, metric=differing, fixed=X[:1])
    kcenter.assign(answer, X, metric=differing)
    kcenter.diversify(X, k=2, metric=differing)
    kcenter.cover(X, radius=3, metric=differing)
    kcenter.solve_source(lambda: [kcenter.Batch(X)], kcenter.Question(k=2), metric=differing)
    summary = kcenter.Summary(differing, cells=8, max_k=2)
    summary.update(X)
    kcenter.Summary.union([summary, summary]).solve(k=2)
    assert seen == {np.dtype(kind)}


@pytest.mark.parametrize("kind", [np.uint64, np.int64])
@pytest.mark.parametrize("algorithm", [None, "gonzalez", "mapreduce"])
def test_a_function_gets_all_64_bits(kind, algorithm):
    bits = random_bits(0, 16, 128)
    words = np.packbits(bits, axis=1).view(kind)

    def differing(a, b):
        return np.bitwise_count((a ^ b).view(np.uint64)).sum()

    answer = kcenter.solve(words, k=3, metric=differing, algorithm=algorithm)
    true = distances("hamming", bits[answer.indices], bits).min(0)
    assert answer.radius == true.max()
    assert np.array_equal(kcenter.assign(answer, words, metric=differing)[1], true)
    assert kcenter.cover(words, radius=answer.radius, metric=differing).uncovered == 0


def test_a_fixed_center_between_whole_numbers_is_not_rounded():
    answer = kcenter.solve([[0], [1], [9]], k=1, fixed=[[0.5]], metric=lambda a, b: abs(a - b)[0])
    assert answer.radius == 0.5
