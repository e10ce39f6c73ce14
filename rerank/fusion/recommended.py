"""The one way that needs no choices. docs/methods.md gives the reason for each part."""

from rerank.graph.spec import MethodSpec, method

_UNTUNED = {"reward": "gap", "sharpness": 4.0, "steps": 3, "gamma": 0.9, "keep": True}
_TUNED = {"sharpness": [2.0, 4.0, 8.0], "keep": [True, False]}

TRANSFORM = "power"
WEIGHTS = (0, 0.1, 0.2, 0.35, 0.5, 0.75, 1, 1.25, 1.5, 2, 2.5, 3, 4, 6, 8, 12)
POLICY = {"scale": "none", "normalise": True}


def untuned_method() -> MethodSpec:
    return method("propagate", **_UNTUNED).single()


def tuned_method() -> MethodSpec:
    return method("propagate", **_UNTUNED | _TUNED)


def equal_shares(graphs: int, among: int | None = None) -> tuple[float, ...]:
    """For the first `among` of the graphs; the others get none. One graph needs no share."""
    among = among or graphs
    return tuple([1 / among] * among + [0.0] * (graphs - among)) if graphs > 1 else ()


def share_grid(graphs: int) -> list[tuple[float, ...]]:
    """Equal shares, each graph alone, and the points half-way between."""
    equal = equal_shares(graphs)
    alone = [tuple(float(other == own) for other in range(graphs)) for own in range(len(equal))]
    between = [tuple((one + other) / 2 for one, other in zip(shares, equal, strict=True)) for shares in alone]
    return sorted({equal, *alone, *between})
