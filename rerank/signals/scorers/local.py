"""Run a cross-encoder in this process, with onnxruntime."""

import hashlib
import json
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from rerank.core.errors import InputError, require
from rerank.core.threads import ordered_map
from rerank.formats.output.files import open_output
from rerank.formats.own_outputs import checksum
from rerank.signals.scorers.model_files import AS_A_FUNCTION, model_files
from rerank.signals.scorers.source import Answer, Source

_USUAL_LIMIT = 512  # tokens
_FORMULA = 1  # raise it when a change to bert.py or pairs.py changes a score, since cached ones are then stale
# The weights whose rankings were measured to hold in eight bits; see docs/performance.md.
_SAFE_IN_EIGHT_BITS = {
    "821d1aa69520101d6e0737f78a042ae25b19e5cb9160701909d10434f4aeb0ae": "cross-encoder/ms-marco-MiniLM-L6-v2",
}


def _token_limit(config: dict[str, Any], asked: int | None, name: str) -> int:
    most = config.get("max_position_embeddings", _USUAL_LIMIT)
    if "roberta" in config.get("model_type", ""):  # its first two positions are not used
        most -= 2
    if asked and asked > most:
        raise InputError(f"this reads at most {most} tokens", "Lower --scorer-tokens", name)
    return asked or min(most, _USUAL_LIMIT)


def _checksum_of(file: Path) -> str:
    """The hub's cache names a large file after its checksum, which spares reading it."""
    stored = file.resolve()
    is_named_so = stored.parent.name == "blobs" and len(stored.name) == hashlib.sha256().digest_size * 2
    return stored.name if is_named_so else str(checksum(file))


class LocalModel(Source):
    """A model from a folder or from the hub. `cache` is the folder that keeps it, if it has to be assembled."""

    scale = "logit"

    def __init__(self, name: str, tokens: int | None, bits: int | None, cache: Path | None) -> None:
        self._runtime = require("onnxruntime", "neural")
        require("tokenizers", "neural")
        from rerank.signals.scorers.pairs import PairMaker

        self.name = name
        self._cache = cache
        self._files = files = model_files(name)
        self.tokens = _token_limit(files.config, tokens, name)
        self._pairs = PairMaker(files.tokenizer, self.tokens)
        weights = list(map(_checksum_of, files.all_weights))
        if bits and not files.needs_assembling:
            raise InputError("this has an ONNX file, which is run as it is", "Leave out --scorer-bits", name)
        self._bits = bits or (8 if weights[0] in _SAFE_IN_EIGHT_BITS else 32)
        self._network = json.dumps([_FORMULA, weights, files.config, self._bits], sort_keys=True)
        self.identity = f"{self._network} {checksum(files.tokenizer)} {self.tokens}"

    def _assembled(self) -> bytes:
        require("onnx", "neural")
        from rerank.signals.scorers.bert import assembled

        try:
            weights = require("safetensors.numpy", "neural").load_file(self._files.weights)
            return assembled(weights, self._files.config, eight_bits=self._bits == 8)
        except ImportError:
            raise
        except Exception as error:  # safetensors raises no narrower kind
            raise InputError(
                f"these are not a BERT classifier's weights ({error!r})", AS_A_FUNCTION, self.name
            ) from error

    def _load(self, model: str | bytes) -> Any:
        options = self._runtime.SessionOptions()
        options.intra_op_num_threads = 1  # each thread reads pairs of its own, which is faster than to share one
        options.log_severity_level = 4
        # That fused operator takes four times as long as its two parts.
        providers, slow = ["CPUExecutionProvider"], ["SkipLayerNormFusion"]
        try:
            return self._runtime.InferenceSession(model, options, providers, disabled_optimizers=slow)
        except Exception as error:  # onnxruntime raises no narrower kind
            raise InputError(f"onnxruntime cannot load this ({error})", AS_A_FUNCTION, self.name) from error

    @cached_property
    def _session(self) -> Any:
        """The model, loaded on first use. A run whose scores are all cached never needs it."""
        if not self._files.needs_assembling:
            return self._load(str(self._files.weights))
        if self._cache is None:
            return self._load(self._assembled())
        kept = self._cache / f"{hashlib.sha256(self._network.encode()).hexdigest()[:32]}.onnx"
        with suppress(InputError):  # it is not there yet, or is damaged
            return self._load(str(kept))
        model = self._assembled()
        with suppress(InputError), open_output(kept) as file:
            file.write(model)
        return self._load(model)

    def _logit(self, tokens: Any, sides: Any) -> float:
        given = {"input_ids": tokens, "token_type_ids": sides, "attention_mask": np.ones_like(tokens)}
        try:
            inputs = {each.name: given[each.name][None] for each in self._session.get_inputs()}
            output = self._session.run(None, inputs)[0]
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"this does not run as a cross-encoder ({error!r})", AS_A_FUNCTION, self.name) from error
        if output.shape not in ((1,), (1, 1), (1, 2)):
            cause = f"this gives {output.size:,} numbers for a pair, and a cross-encoder gives one"
            raise InputError(cause, AS_A_FUNCTION, self.name)
        logits = output.ravel().tolist()
        return logits[0] if len(logits) == 1 else logits[1] - logits[0]  # the classes are "not relevant" and "relevant"

    def prepare(self) -> None:
        _ = self._session

    def answer(self, query: str, texts: Sequence[str]) -> Answer:
        self.prepare()
        asked = self._pairs.tokens(query)
        pairs = [self._pairs.pair(asked, self._pairs.tokens(text)) for text in texts]
        longest_first = sorted(range(len(pairs)), key=lambda each: -len(pairs[each].tokens))  # so threads end together
        scores = np.empty(len(pairs))
        scores[longest_first] = list(ordered_map(lambda each: self._logit(*pairs[each][:2]), longest_first))
        return Answer(scores, [pair.is_cut for pair in pairs])
