"""The flow. Deployments name it as `phyloweave.flows.deployment.species_tree`."""

from typing import Any as _Any

from prefect import flow

from phyloweave.flows.on_prefect import flow as _flow
from phyloweave.settings.model import RunSettings as _RunSettings

__all__ = ["species_tree"]


@flow(name="phyloweave", persist_result=False)
def species_tree(settings: _RunSettings) -> _Any:
    """Genes in, a supported species tree out.

    Args:
        settings: The options of `phyloweave run`. Give paths in full.
    """
    return _flow.carry_out(settings)
