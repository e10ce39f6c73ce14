"""The curves that turn a feature into a term: one file each. sigm, satu and log are those of Craswell,
Robertson, Zaragoza and Taylor (SIGIR 2005).
"""

import pkgutil
from importlib import import_module

from rerank.core.errors import check_choice
from rerank.ranking.models.transforms.transform import ShapeParameter, Transform


def _discover() -> dict[str, Transform]:
    found = []
    for file in pkgutil.iter_modules(__path__):
        module = import_module(f"{__name__}.{file.name}")
        classes = (each for each in vars(module).values() if isinstance(each, type) and issubclass(each, Transform))
        found += [each() for each in classes if each.__module__ == module.__name__ and each is not Transform]
    return {transform.name: transform for transform in found}


TRANSFORMS = _discover()
DEFAULT_TRANSFORM = "sigm"


def find_transform(name: str) -> Transform:
    check_choice("transform", name, TRANSFORMS)
    return TRANSFORMS[name]


def parameter_users() -> dict[str, dict[str, ShapeParameter]]:
    """For each parameter's name, the transforms that have it. The default transform's come first."""
    users: dict[str, dict[str, ShapeParameter]] = {}
    for transform in (TRANSFORMS[DEFAULT_TRANSFORM], *TRANSFORMS.values()):
        for name, parameter in transform.parameters.items():
            users.setdefault(name, {})[transform.name] = parameter
    return users
