"""Tell what an object store's error means. obstore gives most of that only as text."""

import errno
import re

from phyloweave.core.errors import InputError, OutsideError, clip
from phyloweave.storage.connection import PREFIXES, split

_DENIED = re.compile(r"\b40[13] (Forbidden|Unauthorized)|\(code: 40[13]\)")
_FULL = re.compile(r"507 Insufficient|QuotaExceeded|StorageFull")
_NO_BUCKET = re.compile(r"NoSuchBucket|ContainerNotFound")
_GOOGLE_KIND = re.compile(r"service account file: unknown variant `(\w+)`")
_NO_ANSWER = re.compile(r"HTTP error: ")
# A restarted store may have forgotten an upload in parts, which then has to begin again.
# Azure takes deletions in batches, and gives each one's status inside a reply that succeeds.
_TRY_LATER = re.compile(
    r"(status |\()code: (408|429|5(?!01|05)\d\d)\b|returned error response"
    r"|<Code>(RequestTimeout|NoSuchUpload|ConditionalRequestConflict|OperationAborted)<"
)


def is_unanswered(error: Exception) -> bool:
    """Whether the connection was refused, was lost or timed out."""
    return bool(_NO_ANSWER.search(_text(error)))


def is_passing(error: Exception) -> bool:
    """Whether the same request may succeed later."""
    text = _text(error)
    return is_unanswered(error) or bool(_TRY_LATER.search(text) and not _FULL.search(text))


def is_bucket_missing(error: Exception) -> bool:
    """Whether it is the bucket that was not found, and not just an object."""
    return bool(_NO_BUCKET.search(_text(error)))


def explained(error: Exception, url: str, note: str = "") -> Exception:
    """The error to raise instead, free of secrets. `note` follows "the object store failed"."""
    text, bucket = _text(error), split(url)[0]
    if is_bucket_missing(error):
        return InputError(f"there is no bucket {bucket}")
    if kind := _GOOGLE_KIND.search(text):
        return InputError(
            f"{bucket}: Google credentials of the type {kind[1]} cannot be used; give a service "
            "account's key in GOOGLE_APPLICATION_CREDENTIALS, or a token in GOOGLE_BEARER_TOKEN"
        )
    if isinstance(error, FileNotFoundError) and not is_passing(error):
        return error
    if _DENIED.search(text) or type(error).__name__.startswith(("Permission", "Unauthenticated")):
        variables = f"{PREFIXES[bucket[:2]]}*"
        number = errno.EACCES
        why = f"access is denied; check the {variables} credentials and rights"
    elif _FULL.search(text):
        number, why = errno.ENOSPC, "the object store is full"
    else:
        public = re.sub(r"(?<=://)[^/\s]*@|(?<=\w)\?\S+", "", " ".join(text.split()))
        public = re.sub(r" in [\d.]+\w?s(, after \d+ retries.*?)? - ", ": ", public)
        number, why = errno.EIO, f"the object store failed{note}: {clip(public, 400)}"
    failure = OutsideError(f"{url}: {why}")
    failure.errno = number
    return failure


def _text(error: Exception) -> str:
    return str(error).partition("\n\nDebug source")[0]
