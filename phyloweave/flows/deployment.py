"""The flow. Deployments name it as `phyloweave.flows.deployment.species_tree`."""

from prefect import flow

from phyloweave.flows import _flow
from phyloweave.flows._settings import RunSettings as _RunSettings

__all__ = ["species_tree"]


@flow(name="phyloweave", persist_result=False)
def species_tree(settings: _RunSettings) -> None:
    """Genes in, a supported species tree out.

    Args:
        settings: The options of `phyloweave run`. Give paths in full.
    """
    _flow.carry_out(settings)
