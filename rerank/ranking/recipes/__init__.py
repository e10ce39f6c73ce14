"""The ways to rerank: one file each, with its sources, constants, formula, untuned model and fit."""

import pkgutil
from importlib import import_module

from rerank.core.errors import InputError, check_choice
from rerank.core.notices import flag_of
from rerank.ranking.inputs.features import Features
from rerank.ranking.models.options import Policy
from rerank.ranking.recipes.recipe import RECIPES, Recipe

for _file in pkgutil.iter_modules(__path__):
    import_module(f"{__name__}.{_file.name}")


def recipe_named(name: str) -> type[Recipe]:
    check_choice("recipe", name, RECIPES)
    return RECIPES[name]


def recipe_for(features: Features, policy: Policy) -> type[Recipe]:
    """The recipe that the user named, or else the one that is the default for these sources."""
    if features.recipe:
        return recipe_named(features.recipe)
    defaults = [recipe for recipe in RECIPES.values() if recipe.is_default_for(features.kinds, policy)]
    if defaults:  # the one that leaves the fewest sources unused
        return min(defaults, key=lambda recipe: len(features.kinds - recipe.takes))
    listed = " and ".join(map(flag_of, sorted(features.kinds)))
    raise InputError(f"no way to rerank uses {listed} together", "Leave one out, or name a method with -m")
