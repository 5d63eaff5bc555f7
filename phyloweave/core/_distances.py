"""From an alignment to a matrix: choose the model, and leave holes where it has no answer."""

from typing import NamedTuple

import numpy as np

from phyloweave.core._alignment import Encoded
from phyloweave.core._arrays import Floats, Ints
from phyloweave.core._choices import AUTO_MODEL, MODELS, DistanceOptions, Model
from phyloweave.core._dna import dna_distances
from phyloweave.core._errors import InputError
from phyloweave.core._protein import protein_distances

# Under a very small gamma shape a nearly saturated pair can run to any size at all.
_ABSURD = 1e9


class Distances(NamedTuple):
    """Condensed distances with NaN for holes, the sites behind each, and the model used."""

    distance: Floats
    sites: Ints
    model: Model


def pairwise_distances(encoded: Encoded, options: DistanceOptions) -> Distances:
    """Distances under pairwise deletion. Saturated pairs, and pairs on too few sites, are NaN."""
    model = AUTO_MODEL[encoded.alphabet] if options.model == "auto" else options.model
    if model not in MODELS[encoded.alphabet]:
        holds = "DNA" if encoded.alphabet == "dna" else "protein"
        raise InputError(
            f"holds {holds}, which the model {model} does not describe; "
            f"choose auto, {', '.join(MODELS[encoded.alphabet])}"
        )
    compute = dna_distances if encoded.alphabet == "dna" else protein_distances
    distance, sites = compute(encoded, model, options.gamma)
    fewest = max(1, min(options.min_sites, encoded.codes.shape[1]))
    if sites.min(initial=fewest) < fewest:
        distance[sites < fewest] = np.nan
    if options.gamma:
        distance[distance > _ABSURD] = np.nan
    return Distances(distance, sites, model)
