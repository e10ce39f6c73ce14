"""Find a model's files, in a folder or on the Hugging Face hub. Only data is read: never code, and never a pickle."""

import json
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

from rerank.core.errors import InputError, require, shown
from rerank.core.notices import note

AS_A_FUNCTION = (
    "Pass it as a function, in Python: model = sentence_transformers.CrossEncoder(NAME), and then "
    "scorer=lambda query, texts: model.predict([(query, text) for text in texts])"
)
_CONFIG, _TOKENIZER, _SAFETENSORS = "config.json", "tokenizer.json", "model.safetensors"
_WEIGHTS = ("onnx/model.onnx", "model.onnx", _SAFETENSORS)  # the first that a model has is used
_HUB_NAME = re.compile(r"(\w[\w.-]*/)?\w[\w.-]*")


class ModelFiles(NamedTuple):
    """`weights` is an ONNX file, or else the safetensors of a BERT classifier."""

    config: dict[str, Any]
    tokenizer: Path
    weights: Path

    @property
    def needs_assembling(self) -> bool:
        return self.weights.name == _SAFETENSORS

    @property
    def all_weights(self) -> list[Path]:
        """A large ONNX model keeps its weights in files beside it."""
        return sorted(self.weights.parent.glob(f"{self.weights.name}*"))


def _config_in(file: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(file.read_bytes()))
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"this is no model's configuration ({error})", "Download it again", str(file)) from error


def _check_it_can_be_assembled(config: dict[str, Any], name: str) -> None:
    architectures = config.get("architectures") or ["model of an unknown kind"]
    is_usual = config.get("hidden_act", "gelu") == "gelu"
    is_usual &= config.get("position_embedding_type", "absolute") == "absolute" and "auto_map" not in config
    if architectures != ["BertForSequenceClassification"] or not is_usual:
        cause = f"this is a {architectures[0]} without an ONNX file, and only a plain BERT classifier runs without one"
        raise InputError(cause, AS_A_FUNCTION, name)


def _in_folder(folder: Path, name: str) -> ModelFiles:
    weights = next((folder / each for each in _WEIGHTS if (folder / each).is_file()), None)
    if weights is None:
        raise InputError(f"this has none of {', '.join(_WEIGHTS)}, and a pickle is never read", AS_A_FUNCTION, name)
    files = ModelFiles(_config_in(folder / _CONFIG), folder / _TOKENIZER, weights)
    if files.needs_assembling:
        _check_it_can_be_assembled(files.config, name)
    if not files.tokenizer.is_file():
        raise InputError(f"this has no {_TOKENIZER}", AS_A_FUNCTION, name)
    return files


def _downloaded_before(name: str, hub: Any) -> Path | None:
    """The model's folder in the hub's cache. The tokenizer is fetched last, so with it the model is whole."""
    found = [hub.try_to_load_from_cache(name, each) for each in (_CONFIG, _TOKENIZER, *_WEIGHTS)]
    has_config, has_tokenizer, *has_weights = (isinstance(each, str) for each in found)
    return Path(found[0]).parent if has_config and has_tokenizer and any(has_weights) else None


def _download(name: str, hub: Any) -> Path:
    config = Path(hub.hf_hub_download(name, _CONFIG))
    listed = hub.list_repo_files(name)
    weights = next((each for each in _WEIGHTS if each in listed), None)
    if weights == _SAFETENSORS:
        _check_it_can_be_assembled(_config_in(config), name)
    if weights and _TOKENIZER in listed:
        note(f"Downloading {name}.")
        for file in (*(each for each in listed if each.startswith(weights)), _TOKENIZER):
            hub.hf_hub_download(name, file)
    return config.parent


def model_files(name: str) -> ModelFiles:
    """The files of a folder, or of a model on the hub. One that was downloaded before needs no network."""
    if os.path.isdir(name):
        return _in_folder(Path(name), name)
    cure = "Give a folder, a URL, or a name on the Hugging Face hub such as cross-encoder/ms-marco-MiniLM-L6-v2"
    if os.path.exists(name) or not _HUB_NAME.fullmatch(name):
        raise InputError(f"the scorer {shown(name)} is no folder and no model's name", cure)
    hub = require("huggingface_hub", "neural")
    try:
        folder = _downloaded_before(name, hub) or _download(name, hub)
    except InputError:
        raise
    except Exception as error:  # each version of the hub's client has other kinds
        cause = f"the scorer {shown(name)} is no folder, and could not be downloaded ({type(error).__name__})"
        raise InputError(cause, cure) from error
    return _in_folder(folder, name)
