"""From an alignment to a matrix: choose the model, and leave holes where it has no answer."""

from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.distances.dna import dna_distances
from phyloweave.core.distances.protein import protein_distances
from phyloweave.core.errors import InputError
from phyloweave.core.options import AUTO_MODEL, MODELS, Alphabet, DistanceModel, DistanceOptions
from phyloweave.core.sequences.alignment import Encoded

# Under a very small gamma shape a nearly saturated pair can run to any size at all.
_ABSURD = 1e9


class Distances(NamedTuple):
    """Condensed distances with NaN for holes, the sites behind each, and the model used."""

    distance: Floats
    sites: Ints
    model: DistanceModel


def model_for(alphabet: Alphabet, asked: DistanceModel) -> DistanceModel:
    """Settle `auto`, and refuse a model of the other alphabet."""
    model = AUTO_MODEL[alphabet] if asked == "auto" else asked
    if model not in MODELS[alphabet]:
        raise InputError(
            f"holds {'DNA' if alphabet == 'dna' else 'protein'}, which the model {model} does not "
            f"describe; choose auto, {', '.join(MODELS[alphabet])}"
        )
    return model


def pairwise_distances(encoded: Encoded, options: DistanceOptions) -> Distances:
    """Distances under pairwise deletion. Saturated pairs, and pairs on too few sites, are NaN."""
    model = model_for(encoded.alphabet, options.model)
    compute = dna_distances if encoded.alphabet == "dna" else protein_distances
    distance, sites = compute(encoded, model, options.gamma)
    fewest = max(1, min(options.min_sites, encoded.codes.shape[1]))
    if sites.min(initial=fewest) < fewest:
        distance[sites < fewest] = np.nan
    if options.gamma:
        distance[distance > _ABSURD] = np.nan
    return Distances(distance, sites, model)
