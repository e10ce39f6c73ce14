"""Assemble an ONNX model from the weights of a BERT classifier, for a model that has no ONNX file of its own.

It reads one pair at a time, so it needs no padding and no attention mask. A pair's score then depends on nothing else.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from onnx import TensorProto, helper, numpy_helper

from rerank.core.ids import Array

_RUNTIME = "com.microsoft"  # onnxruntime's own operators, each of which does the work of several
_LARGEST_WEIGHT = 63  # of the 127 that eight bits allow; with more, a processor without VNNI overflows in its sums


class _Builder:
    """Collects the nodes and the constants of a graph. Each step takes and returns the name of a tensor."""

    def __init__(self, weights: Mapping[str, Array], config: Mapping[str, Any], eight_bits: bool) -> None:
        self._weights = weights
        self._config = config
        self._eight_bits = eight_bits
        self.nodes: list[Any] = []
        self.constants: list[Any] = []

    def constant(self, values: Any) -> str:
        name = f"constant{len(self.constants)}"
        self.constants.append(numpy_helper.from_array(np.ascontiguousarray(values), name))
        return name

    def weight(self, name: str) -> str:
        return self.constant(self._weights[name].astype(np.float32))

    def step(self, operator: str, *inputs: str, **attributes: Any) -> str:
        name = f"step{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, inputs, [name], **attributes))
        return name

    def linear(self, tokens: str, name: str) -> str:
        product = self.step("MatMul", tokens, self.constant(self._weights[f"{name}.weight"].astype(np.float32).T))
        return self.step("Add", product, self.weight(f"{name}.bias"))

    def quick_linear(self, tokens: str, name: str) -> str:
        """`linear` in eight bits, if those are asked for. Each column of weights has a scale of its own."""
        if not self._eight_bits:
            return self.linear(tokens, name)
        matrix = self._weights[f"{name}.weight"].astype(np.float32).T
        scales = np.maximum(np.abs(matrix).max(axis=0), 1e-12) / _LARGEST_WEIGHT
        rounded = self.constant(np.round(matrix / scales).astype(np.int8))
        inputs = (tokens, rounded, self.constant(scales), "", self.weight(f"{name}.bias"))
        return self.step("DynamicQuantizeMatMul", *inputs, domain=_RUNTIME)

    def add_and_normalise(self, tokens: str, added: str, name: str) -> str:
        scale, bias = self.weight(f"{name}.LayerNorm.weight"), self.weight(f"{name}.LayerNorm.bias")
        epsilon = self._config.get("layer_norm_eps", 1e-12)
        return self.step("LayerNormalization", self.step("Add", tokens, added), scale, bias, epsilon=epsilon)

    def first(self, tensor: str, count: str) -> str:
        """The first so many tokens."""
        return self.step("Slice", tensor, self.constant([0]), count, self.constant([1]))

    def embeddings(self) -> str:
        words = self.step("Gather", self.weight("bert.embeddings.word_embeddings.weight"), "input_ids")
        sides = self.step("Gather", self.weight("bert.embeddings.token_type_embeddings.weight"), "token_type_ids")
        every_position = self._weights["bert.embeddings.position_embeddings.weight"].astype(np.float32)[None]
        positions = self.first(self.constant(every_position), self.step("Shape", "input_ids", start=1))
        return self.add_and_normalise(self.step("Add", words, sides), positions, "bert.embeddings")

    def layer(self, tokens: str, name: str, is_last: bool) -> str:
        """One layer of the encoder. Of the last one's tokens, the classifier reads only the first."""
        keys = self.quick_linear(tokens, f"{name}.attention.self.key")
        values = self.quick_linear(tokens, f"{name}.attention.self.value")
        if is_last:
            tokens = self.first(tokens, self.constant([1]))
        linear = self.linear if is_last else self.quick_linear
        queries = linear(tokens, f"{name}.attention.self.query")
        heads = self._config["num_attention_heads"]
        attended = self.step("MultiHeadAttention", queries, keys, values, num_heads=heads, domain=_RUNTIME)
        attended = linear(attended, f"{name}.attention.output.dense")
        tokens = self.add_and_normalise(tokens, attended, f"{name}.attention.output")
        hidden = self.step("Gelu", linear(tokens, f"{name}.intermediate.dense"), domain=_RUNTIME)
        return self.add_and_normalise(tokens, linear(hidden, f"{name}.output.dense"), f"{name}.output")


def assembled(weights: Mapping[str, Array], config: Mapping[str, Any], eight_bits: bool) -> bytes:
    """The file of an ONNX model from `input_ids` and `token_type_ids` to logits."""
    builder = _Builder(weights, config, eight_bits)
    tokens = builder.embeddings()
    count = config["num_hidden_layers"]
    for number in range(count):
        tokens = builder.layer(tokens, f"bert.encoder.layer.{number}", is_last=number == count - 1)
    pooled = builder.step("Tanh", builder.linear(tokens, "bert.pooler.dense"))
    logits = builder.step("Flatten", builder.linear(pooled, "classifier"))

    names = ("input_ids", "token_type_ids")
    inputs = [helper.make_tensor_value_info(name, TensorProto.INT64, [1, "tokens"]) for name in names]
    output = helper.make_tensor_value_info(logits, TensorProto.FLOAT, None)
    graph = helper.make_graph(builder.nodes, "bert", inputs, [output], builder.constants)
    versions = [helper.make_opsetid("", 17), helper.make_opsetid(_RUNTIME, 1)]
    return helper.make_model(graph, opset_imports=versions, ir_version=8).SerializeToString()
