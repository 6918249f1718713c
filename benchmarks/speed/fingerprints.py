"""Diverse picks and covers of fingerprints beside RDKit, and of embeddings beside pyversity."""

import numpy as np
from scipy.sparse import csr_array

import kcenter
from benchmarks.measure import timed, true_value
from benchmarks.speed.inputs import quickest
from benchmarks.speed.report import Run
from benchmarks.speed.sentences import embeddings

_K, _MANY = 1000, 200_000
#: The fewest molecules that cover all others, at each distance.
_OPTIMA = {0.65: 365, 0.35: 1519}
#: MaxMinPicker starts at a random molecule, so its value is the best of these starts.
_SEEDS = 1, 2, 3


def run(data, report):
    bits = data.fingerprints()
    _diverse_bits(report, bits)
    _diverse_bits(report, like(bits, _MANY))
    _diverse_embeddings(report, embeddings())
    _covers(report, bits)


def like(bits, count):
    """More molecules: each has most of the bits of one, and some of another."""
    random, made = np.random.default_rng(0), np.zeros((count, bits.shape[1]), bool)
    for share in 0.8, 0.2:
        rows, columns = csr_array(bits)[random.integers(len(bits), size=count)].nonzero()
        kept = random.random(len(rows)) < share
        made[rows[kept], columns[kept]] = True
    return made


def _diverse_bits(report, bits, k=_K):
    from rdkit.SimDivFilters import MaxMinPicker

    size, molecules = len(bits), _as_rdkit(bits)
    runs = [timed(MaxMinPicker().LazyBitVectorPick, molecules, size, k, seed=at) for at in _SEEDS]
    theirs = max(_least_jaccard(bits[list(picks)]) for picks, _ in runs)
    peer = report.show(Run(f"MaxMinPicker on {size:,}", size / min(each[1] for each in runs)))
    answer, seconds = quickest(lambda: _quick(bits, k, "jaccard"))
    ours = report.show(Run(f"diversify on {size:,} fingerprints", size / seconds))
    _compare(report, ours, peer, answer, _least_jaccard(bits[answer.indices]), theirs)


def _diverse_embeddings(report, X, k=_K):
    import pyversity

    size, scores = len(X), np.ones(len(X))
    found, seconds = timed(pyversity.diversify, X, scores, k, strategy="mmr", diversity=1.0)
    peer = report.show(Run(f"pyversity on {size:,}", size / seconds))
    answer, seconds = quickest(lambda: _quick(X, k, "angular"))
    ours = report.show(Run(f"diversify on {size:,} embeddings", size / seconds))
    values = (true_value(X, rows, "min", "angular") for rows in (answer.indices, found.indices))
    _compare(report, ours, peer, answer, *values)


def _quick(X, k, metric):
    return kcenter.diversify(X, k=k, objective="min", effort="quick", metric=metric)


def _compare(report, ours, peer, answer, value, theirs):
    bound = answer.upper_bound
    report.note("smallest distance", f"{value:.4f} beside {theirs:.4f}, upper bound {bound:.4f}")
    report.faster(ours, peer, 1)
    report.at_most(f"smallest distance, {peer.name} / ours", theirs / value, 1)


def _covers(report, bits):
    from rdkit.SimDivFilters import LeaderPicker

    molecules = _as_rdkit(bits)
    for radius, optimum in _OPTIMA.items():
        leaders = LeaderPicker().LazyBitVectorPick(molecules, len(bits), radius, numThreads=1)
        answer, seconds = timed(kcenter.cover, bits, radius=radius, metric="jaccard")
        figures = f"{answer.value:,}, bound {answer.lower_bound:,}, in {seconds:.1f} s"
        report.note(f"cover at {radius}", f"{figures}; LeaderPicker {len(leaders):,}")
        report.at_most(f"cover at {radius}, centers over {optimum:,}", answer.value - optimum, 0)
        report.at_most(f"cover at {radius}, over its bound", answer.value - answer.lower_bound, 0)


def _as_rdkit(bits):
    from rdkit.DataStructs import CreateFromBinaryText

    packed = np.packbits(bits, axis=1, bitorder="little")
    return [CreateFromBinaryText(row.tobytes()) for row in packed]


def _least_jaccard(bits):
    common = bits.astype(float) @ bits.T
    either = common.diagonal()[:, None] + common.diagonal() - common
    return float((1 - common / either)[np.triu_indices(len(bits), 1)].min())
