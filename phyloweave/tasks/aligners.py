"""Kalign and MAFFT, each in a process of its own, so that no family can end a worker.

They are given only plain residues, so a failure is the program's or the machine's, never a gene's.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from subprocess import DEVNULL, PIPE
from typing import NamedTuple

from phyloweave.core.errors import InputError, OutsideError, clip
from phyloweave.core.options import Alphabet
from phyloweave.core.sequences.aligning import Align
from phyloweave.core.sequences.windows import in_windows
from phyloweave.storage.store.backends import plainly
from phyloweave.tasks import kalign_process, watchdog

_MISSING = {
    "auto": "aligning needs Kalign or MAFFT: run `pip install kalign-python`, or, where that has "
    "no wheel, as on Windows and on Linux for Arm, install MAFFT",
    "kalign": "--aligner kalign needs Kalign: run `pip install kalign-python`",
    "mafft": "aligning with MAFFT needs the program mafft on the PATH of every worker",
}
_KILLED = (-9, 137)  # the exit code after SIGKILL, and what a shell script makes of it


class Aligner(NamedTuple):
    """A program, whose name and version are in the key of its work."""

    name: str
    version: str


def find_aligner(name: str) -> Aligner:
    """Or say what to install. `auto` is Kalign where that is installed, and else MAFFT."""
    if name != "mafft":
        with suppress(PackageNotFoundError):
            return Aligner("kalign", version("kalign-python"))
    if name == "kalign" or not (program := shutil.which("mafft")):
        raise InputError(_MISSING[name])
    with plainly(f"{program} cannot be run"):
        done = subprocess.run([program, "--version"], stdin=DEVNULL, capture_output=True)
    said = done.stderr + done.stdout
    if not (number := re.search(rb"^v(\d\S*) \(", said, re.MULTILINE)):
        raise OutsideError(f"{program} does not work, so install MAFFT again{_last_words(said)}")
    return Aligner("mafft", number[1].decode())


@contextmanager
def running(aligner: Aligner) -> Iterator[Align]:
    """A function that aligns, and raises `OutsideError` if the program fails."""
    with ExitStack() as stack:
        with plainly(f"{aligner.name} cannot be started"):
            workplace = _Workplace(stack)
            program = _kalign(workplace) if aligner.name == "kalign" else partial(_mafft, workplace)

        def align(sequences: list[str], alphabet: Alphabet) -> list[str]:
            with plainly(f"{aligner.name} cannot be run"):
                rows = [row.upper() for row in program(sequences, alphabet)]
            if [row.replace("-", "") for row in rows] != sequences or len(set(map(len, rows))) > 1:
                raise workplace.failure(f"{aligner.name} did not give back the sequences")
            return rows

        yield partial(in_windows if aligner.name == "kalign" else _without_unknown_rows, align)


class _Workplace:
    """A folder, and the processes that work in it. None outlasts the `stack`, or this process."""

    def __init__(self, stack: ExitStack) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="phyloweave-"))
        self._log, self._latest = self.folder / "log", stack.enter_context(ExitStack())
        command = [sys.executable, "-P", watchdog.__file__, str(self.folder)]
        self._watchdog = stack.enter_context(subprocess.Popen(command, stdin=PIPE, bufsize=0))

    def start(self, command: list[str], folder: Path | None = None) -> "subprocess.Popen[bytes]":
        """The one before must have ended."""
        self._latest.close()
        environment = os.environ | {"MAFFT_TMPDIR": str(self.folder)}
        with self._log.open("wb") as log:
            process = subprocess.Popen(
                command, stdin=PIPE, stdout=PIPE, stderr=log, cwd=folder, env=environment
            )
        self._latest.enter_context(suppress(BrokenPipeError))
        self._latest.enter_context(process)
        assert self._watchdog.stdin
        self._watchdog.stdin.write(b"%d\n" % process.pid)
        return process

    def failure(self, what: str) -> OutsideError:
        """With the last that the program said."""
        return OutsideError(what + _last_words(self._log.read_bytes()))

    def ending(self, name: str, code: int) -> OutsideError:
        """The error for a program that has ended without an alignment."""
        if code in _KILLED:
            return OutsideError(f"{name} was killed, probably for lack of memory")
        return self.failure(f"{name} failed with exit code {code}")


def _kalign(workplace: _Workplace) -> Align:
    """One process aligns family after family."""
    process = workplace.start([sys.executable, "-P", kalign_process.__file__])

    def align(sequences: list[str], alphabet: Alphabet) -> list[str]:
        assert process.stdin
        assert process.stdout
        with suppress(BrokenPipeError):
            process.stdin.write(f"{json.dumps([sequences, alphabet])}\n".encode())
            process.stdin.flush()
        if not (answer := process.stdout.readline()).endswith(b"\n"):
            raise workplace.ending("kalign", process.wait())
        return json.loads(answer)

    return align


def _mafft(workplace: _Workplace, sequences: list[str], alphabet: Alphabet) -> list[str]:
    """By its whole path, without which Windows does not find a batch file."""
    if not (program := shutil.which("mafft")):
        raise OutsideError(_MISSING["mafft"])
    with (workplace.folder / "family").open("w") as file:
        file.writelines(f">{number}\n{row}\n" for number, row in enumerate(sequences))
    kind = "--nuc" if alphabet == "dna" else "--amino"
    process = workplace.start(
        [os.path.abspath(program), "--auto", kind, "family"], workplace.folder
    )
    records = process.communicate()[0].decode(errors="replace").split(">")[1:]
    if process.returncode:
        raise workplace.ending("mafft", process.returncode)
    return ["".join(record.split()[1:]) for record in records]


def _without_unknown_rows(align: Align, sequences: list[str], alphabet: Alphabet) -> list[str]:
    """MAFFT crashes on two proteins that are all X. Such rows are only padded."""
    known = [row for row in sequences if row.strip("X")]
    gapped = dict(zip(known, align(known, alphabet) if known[1:] else known, strict=True))
    rows = [gapped.get(row, row) for row in sequences]
    width = max(map(len, rows))
    return [row.ljust(width, "-") for row in rows]


def _last_words(said: bytes) -> str:
    """The end of what a program printed, to follow a message."""
    lines = [line.strip() for line in said.decode(errors="replace").splitlines()]
    last = [clip(line) for line in lines if any(map(str.isalpha, line))][-3:]
    return f": {'; '.join(last)}" if last else ""
