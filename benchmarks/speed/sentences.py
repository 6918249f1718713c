"""Real sentence embeddings: all-MiniLM-L6-v2 on the docstrings of Python's standard library."""

import ast
import re
import sysconfig
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import platformdirs

_MODEL = "Xenova/all-MiniLM-L6-v2"
_MOST = 20_000


def embeddings() -> np.ndarray:
    """384 floats for each sentence. They take a minute or two to make, and are cached."""
    file = platformdirs.user_cache_path("kcenter", ensure_exists=True) / "benchmark-sentences.npy"
    if not file.exists():
        np.save(file, _embed(_sentences()))
    return np.load(file)


def _sentences() -> list[str]:
    found: set[str] = set()
    for file in sorted(Path(sysconfig.get_path("stdlib")).rglob("*.py")):
        if {"site-packages", "test"} & set(file.parts):
            continue
        with suppress(SyntaxError, ValueError), warnings.catch_warnings(action="ignore"):
            for node in ast.walk(ast.parse(file.read_bytes())):
                if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
                    text = " ".join((ast.get_docstring(node) or "").split())
                    found |= {s for s in re.split(r"(?<=\.) ", text) if 20 <= len(s) <= 200}
    return np.random.default_rng(0).permutation(sorted(found))[:_MOST].tolist()


def _embed(sentences: list[str]) -> np.ndarray:
    import onnxruntime
    from huggingface_hub import hf_hub_download
    from tokenizers import Tokenizer

    tokenizer = Tokenizer.from_file(hf_hub_download(_MODEL, "tokenizer.json"))
    model = onnxruntime.InferenceSession(hf_hub_download(_MODEL, "onnx/model.onnx"))
    tokens = [np.trim_zeros(np.array(tokenizer.encode(s).ids), "b") for s in sentences]
    lengths, vectors = np.array(list(map(len, tokens))), np.empty((len(tokens), 384), np.float32)
    # Sentences of one length go together, so nothing is padded.
    for length in np.unique(lengths):
        rows = np.flatnonzero(lengths == length)
        ids = np.array([tokens[row] for row in rows])
        inputs = {"input_ids": ids, "attention_mask": ids * 0 + 1, "token_type_ids": ids * 0}
        vectors[rows] = model.run(None, inputs)[0].mean(axis=1)
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
