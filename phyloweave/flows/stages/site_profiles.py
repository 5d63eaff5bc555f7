"""Find the proteins' tree under their own models, on it each site's profile, and the tree again."""

import hashlib
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

import numpy as np

from phyloweave.core.concatenation.mixture import USUAL_CLASSES, fit_mixture, stretched
from phyloweave.core.concatenation.passes import Fit, SitePasses
from phyloweave.core.concatenation.profiles import Mixture
from phyloweave.core.concatenation.search import Result, Summit, most_likely_tree, summit
from phyloweave.core.concatenation.visit import request_for
from phyloweave.core.trees.constraint import UNCONSTRAINED, Constraint
from phyloweave.core.trees.grafting import Start
from phyloweave.core.trees.tree import Tree
from phyloweave.flows.over_genes.site_passes import Sites, concatenated_sites
from phyloweave.flows.over_genes.updating import start_of
from phyloweave.flows.stage import Run, Stage
from phyloweave.flows.stages import coalescent, patterns
from phyloweave.results.record import SiteProfiles
from phyloweave.settings import auto
from phyloweave.storage.layout import PROFILES
from phyloweave.tasks.passes import Loader
from phyloweave.tasks.profiles import PROFILING, load_profiled, store_profiles


class Profiles(NamedTuple):
    """The sites, each with its profile."""

    passes: SitePasses
    stretch: float  # as in `Mixture`

    def search(
        self, plain: Fit, starts: Iterable[Tree], constraint: Constraint, grown: Start | None = None
    ) -> Result:
        """From the tree that was found without profiles, and then from the other starts."""
        trees = [stretched(plain, self.stretch).tree.as_tree(), *starts]
        return most_likely_tree(self.passes, trees, plain.rates, constraint, grown)


class Profiled(NamedTuple):
    """The searches, without any constraint. The second is made if the profiles are to be used."""

    plain: Summit
    profiles: Profiles | None = None
    better: Result | None = None


def _applies(run: Run) -> bool:
    is_tried = "concatenation" in run.analyses and auto.tries_site_profiles(run.settings)
    return is_tried and bool(_protein_genes(run))


def _protein_genes(run: Run) -> list[str]:
    """Those that are no outliers."""
    return [gene.name for gene in run.genes if gene.is_protein]


def _find(run: Run) -> Profiled:
    sites, starts = concatenated_sites(run), list(run[coalescent.STAGE].free.values())
    rates, _ = sites.passes.first_rates(sites.guess)
    grown = first = start_of(run, "concatenation", run[coalescent.STAGE].free["coalescent"])
    if grown and run.basis and run.basis.record.uses_site_profiles:  # That was another peak.
        first = grown._replace(is_touched=np.ones_like(grown.is_touched))
    plain = summit(sites.passes, starts, rates, UNCONSTRAINED, first)
    size = sum(run[patterns.STAGE][gene].facts.patterns for gene in _protein_genes(run))
    asked = run.settings.site_profiles if isinstance(run.settings.site_profiles, int) else None
    judged = fit_mixture(sites.passes, plain.best, size, asked or USUAL_CLASSES)
    mixture, is_used = judged.mixture, bool(asked) or judged.is_clearly_better
    gain = round(judged.gain, 3)
    run.record.site_profiles = SiteProfiles(classes=len(mixture.weights), gain=gain, used=is_used)
    if not is_used:
        return Profiled(plain)
    paths, run.record.site_profiles_reused = _stored(
        run, sites, stretched(plain.best, mixture.stretch), mixture
    )
    run.found.work.update(paths)

    def profiled(loader: Loader, shard: int, block: int) -> Loader:
        arguments = (loader, paths[shard], block)
        return Loader(run.session, PROFILES, loader.key, load_profiled, arguments)

    profiles = Profiles(sites.passes.over(sites.blocks.loaded_by(profiled)), mixture.stretch)
    return Profiled(plain, profiles, profiles.search(plain.best, starts, UNCONSTRAINED, grown))


def _stored(run: Run, sites: Sites, guide: Fit, mixture: Mixture) -> tuple[list[str], bool]:
    """The path of each shard's profiles, and whether an earlier run had left them all."""
    arrays = guide.tree.children, guide.tree.length, guide.rates.gamma, *mixture[:2]
    content = hashlib.sha256(b"".join(np.asarray(array).tobytes() for array in arrays))
    key, shards = PROFILING.key(sites.key, content.hexdigest()), sites.blocks.shards
    stored = sorted(run.stored(PROFILES, key), key=lambda name: int(name.split("-")[1]))
    names = {int(name.split("-")[1]): name for name in stored}
    rates, request, jobs = iter(sites.passes.by_block(guide.rates)), request_for(guide.tree), []
    for number, shard in enumerate(shards):
        own = list(islice(rates, len(shard)))
        if number not in names:
            names[number] = f"{key}-{number}-{run.session.salt}".rstrip("-")
            jobs.append((run.session, f"{PROFILES}/{names[number]}", shard, own))
    run.meter.expect(len(jobs))
    for _ in run.executor.steps(store_profiles, jobs, request, mixture):
        run.meter.advance(1)
    return [f"{PROFILES}/{names[number]}" for number in range(len(shards))], not jobs


STAGE = Stage(
    "site_profiles",
    "Searching with and without site profiles",
    _find,
    _applies,
    share=120,
    work=PROFILING,
)
