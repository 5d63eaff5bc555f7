"""Show a flow run's progress and its summary in Prefect's UI."""

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import copy_context
from typing import Any

import httpx
from prefect import get_run_logger
from prefect.artifacts import (
    create_markdown_artifact,
    create_progress_artifact,
    update_progress_artifact,
)
from prefect.exceptions import PrefectException

from phyloweave.flows.pipeline import STAGES
from phyloweave.results.cautions import all_warnings
from phyloweave.results.record import RunRecord
from phyloweave.results.summary import summary

_PAUSE = 2.0  # seconds between updates within a stage


class Artifacts:
    """To be made inside the flow, and outside any task."""

    def __init__(self) -> None:
        self._log, self._title, self._updated = get_run_logger(), "", 0.0
        self._in_flow = copy_context().run
        self._bar: Any = None
        with self._shown():
            self._bar = create_progress_artifact(0.0, "phyloweave-progress", "Starting")

    def progress(self, title: str, done: int, total: int | None) -> None:
        """See `Progress`."""
        if title != self._title and total != 0:
            self._log.info(title)
        elif time.monotonic() - self._updated < _PAUSE:
            return
        self._title, self._updated = title, time.monotonic()
        if (percent := _percent(title, done / total if total else 0)) is not None:
            self._update(percent, title)

    def finish(self, record: RunRecord) -> None:
        """Add the summary."""
        rows = summary(record)
        for label, text in rows.items():
            self._log.info("%s: %s", label, text)
        for message in all_warnings(record):
            self._log.warning("%s", message)
        self._update(100.0, "Finished")
        if self._bar:
            with self._shown():
                create_markdown_artifact(markdown(record), "phyloweave-summary", "Species tree")

    def _update(self, percent: float, description: str) -> None:
        if self._bar:
            with self._shown():
                self._in_flow(update_progress_artifact, self._bar, percent, description)

    @contextmanager
    def _shown(self) -> Iterator[None]:
        """A run does not fail for want of a picture of it."""
        try:
            yield
        except (httpx.HTTPError, PrefectException) as error:
            self._log.warning("An artifact could not be sent: %s", type(error).__name__)
            self._bar = None


def _percent(title: str, done: float) -> float | None:
    """Of the whole run, when this share of a stage is done. It is 100 only after the commit."""
    before = 0
    for stage in STAGES:
        if stage.title == title:
            return 99 * (before + done * stage.share) / sum(each.share for each in STAGES)
        before += stage.share
    return None


def markdown(record: RunRecord) -> str:
    """The summary. Names from the user's files stay text."""
    seconds = ", ".join(f"{stage} {took:.1f}" for stage, took in record.seconds.items())
    rows = [*summary(record).items(), *(("Warning", message) for message in all_warnings(record))]
    if seconds:
        rows.append(("Seconds", seconds))
    return "".join(f"- **{label}:** {_escaped(text)}\n" for label, text in rows)


def _escaped(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9 ,;%\xa0-\U0010ffff]", lambda found: f"&#{ord(found[0])};", text)
