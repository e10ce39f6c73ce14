"""The first release's tracebacks name this module, so programs may import from it."""

from rerank.core.errors import ConvergenceError, InputError, RerankError, RerankWarning

__all__ = ["ConvergenceError", "InputError", "RerankError", "RerankWarning"]
