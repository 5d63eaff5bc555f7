"""Choose the species tree among those made, by what the gene trees say without any constraint."""

import numpy as np

from phyloweave.core.coalescent.figures import ancestral_diversity
from phyloweave.core.support.concordance import count_conflicts, count_genes
from phyloweave.core.trees.long_branches import long_pairs, long_taxa
from phyloweave.core.trees.tree import Tree
from phyloweave.flows.stage import Run, Stage
from phyloweave.flows.stages import coalescent, site_profiles, tree_passes
from phyloweave.flows.stages.tree_passes import TreePasses
from phyloweave.results.choice import MOST_CONFLICT, Evidence, choose

_EVIDENCE = "evidence"


def _choose(run: Run) -> str:
    made, passes = run.analyses, run[tree_passes.STAGE]
    analysis, rule, evidence = choose(made, run.settings.species_tree, lambda: evidence_of(run))
    run.record.rule = rule
    if evidence:
        run.record.strong_conflict = evidence.conflict
        run.record.ancestral_diversity = evidence.diversity
    run.warn(*_constraint(run, passes))
    return analysis


def evidence_of(run: Run) -> Evidence:
    """What the gene trees say about the coalescent tree. It is found once."""
    if _EVIDENCE not in run.results:
        run.results[_EVIDENCE] = _evidence(run)
    evidence: Evidence = run.results[_EVIDENCE]
    return evidence


def _evidence(run: Run) -> Evidence:
    passes = run[tree_passes.STAGE]
    tree, nothing = run[coalescent.STAGE].free["coalescent"], [()] * len(passes.blocks)
    decisive = sum(counts[0] for counts in passes.blocks.map(count_genes, nothing, tree, None))
    inner = np.asarray(decisive)[tree.leaves : -1]
    diversity, layers = None, run.collection.layers
    if run.plan.from_alignments and layers["distance"].combine != "acs":
        sites = np.array([gene.preparation.sites for gene in run.genes])
        with_constant = sites @ [1 + sum(gene.constant) for gene in run.genes]
        per_site = tree._replace(length=tree.length * sites.sum() / with_constant)
        diversity = ancestral_diversity(passes.quartets, per_site)
    return Evidence(
        passes.blocks.genes[-1].stop,
        run.units,
        len(inner),
        *_conflicts(passes, tree),
        float(np.median(inner)) if len(inner) else 0,
        diversity,
        _is_attracted(run, tree),
        "protein" if 2 * sum(gene.is_protein for gene in run.genes) > len(run.genes) else "dna",
    )


def _is_attracted(run: Run, tree: Tree) -> bool:
    """Whether a tree joins long branches that site profiles part."""
    if not (profiled := run.get(site_profiles.STAGE)) or not profiled.better:
        return False
    better = profiled.better.best.tree
    pairs = long_pairs(tree, long_taxa(tree))
    return any(first | second not in better.forks for first, second in pairs)


def _conflicts(passes: TreePasses, tree: Tree) -> tuple[int, int]:
    parts = passes.blocks.map(count_conflicts, [()] * len(passes.blocks), tree, passes.weighting)
    strong, conflicting = np.sum(list(parts), 0).tolist()
    return strong, conflicting


def _constraint(run: Run, passes: TreePasses) -> list[str]:
    """Put down to a constraint the conflict that it has caused."""
    if not run.collection.constraint.splits or not run.get(coalescent.STAGE):
        return []
    _, trees, free = run[coalescent.STAGE]
    strong, within = _conflicts(passes, trees["coalescent"])
    _, without = _conflicts(passes, free["coalescent"])
    if within - without <= MOST_CONFLICT / 5 * strong:
        return []
    return [
        f"the --constraint conflicts with the genes: {within:,} of their trees' {strong:,} "
        f"strongly supported branches contradict the coalescent tree with it, and {without:,} "
        "without it"
    ]


STAGE = Stage("choice", "Choosing the species tree", _choose)
