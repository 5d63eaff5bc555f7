"""The findings of `optimality` and `geometry`, in words."""

from collections.abc import Iterator, Mapping
from typing import Any

from phyloweave.core.errors import some


def optimality_lines(found: Mapping[str, Any]) -> Iterator[str]:
    """How NJ's tree compares with the best, and how near it is to changing."""
    exact, of_nj, least = found["search"] == "exact", found["nj_length"], found["best_length"]
    yield f"BME length of the NJ tree   {of_nj:.10g}"
    yield f"Least length found          {least:.10g}, " + (
        "exact, by enumerating every tree" if exact else "by SPR from NJ; a shorter tree may exist"
    )
    if found["nj_is_best"]:
        yield "NJ's tree is " + ("optimal." if exact else "the best found.")
    else:
        yield f"NJ's tree is {100 * (of_nj / least - 1):.3g}% longer than this one:"
        yield found["best_tree"]
    yield f"\nNJ gives another tree if the matrix moves by {found['distance']:.6g} (l2 norm)."
    yield _contest(found)
    yield f"Within {found['order_distance']:.6g}, not even the order of its joins changes."
    if "standard_errors" in found:
        yield f"\nBy the variances, it takes {found['standard_errors']:.3g} standard errors."
        yield _contest(found["likeliest"])


def geometry_lines(found: Mapping[str, Any]) -> Iterator[str]:
    """A table by tree shape, and the overall shares."""

    def share(row: Mapping[str, Any], name: str) -> str:
        return f"{100 * row[name]:.2f}% +- {100 * row[f'{name}_se']:.2f}"

    columns = {"nj_volume": "NJ volume", "bme_volume": "BME volume", "nj_accuracy": "NJ accuracy"}
    yield f"{'Shape':36}{'Trees':>6}" + "".join(f"{title:>17}" for title in columns.values())
    for row in found["shapes"]:
        yield f"{row['shape']:36}{row['trees']:6}" + "".join(
            f"{share(row, c):>17}" for c in columns
        )
    yield f"\nOf {found['samples']:,} random matrices on {found['taxa']} taxa:"
    yield f"  NJ finds the BME tree for {share(found, 'nj_accuracy')}"
    yield f"  all quartets fit one tree for {share(found, 'quartet_consistency')}"


def _contest(found: Mapping[str, Any]) -> str:
    join, rival = (
        " with ".join(f"({some(node, 4)})" for node in found[pair]) for pair in ("join", "rival")
    )
    return f"  Step {found['step']} then joins {rival}, instead of {join}."
