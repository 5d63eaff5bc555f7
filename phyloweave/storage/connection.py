"""Reach an object store with the usual credentials, and say plainly what went wrong there."""

import errno
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from phyloweave.core.errors import InputError, OutsideError, clip

if TYPE_CHECKING:
    from obstore.store import ObjectStore, RetryConfig

LOOPBACK = ("localhost", "127.0.0.1", "::1")
_URL = re.compile(r"([a-zA-Z][a-zA-Z0-9+.-]*)://([^/]*)/?(.*)", re.DOTALL)
_PREFIXES = {"s3": "AWS_", "gs": "GOOGLE_", "az": "AZURE_"}  # of each one's environment variables
# Server errors, throttling, time-outs and lost connections are retried.
_RETRY: "RetryConfig" = {
    "max_retries": 12,
    "retry_timeout": timedelta(minutes=3),
    "backoff": {
        "init_backoff": timedelta(milliseconds=100),
        "max_backoff": timedelta(seconds=15),
        "base": 3,
    },
}
_DENIED = re.compile(r"\b40[13] (Forbidden|Unauthorized)")
_FULL = re.compile(r"507 Insufficient|QuotaExceeded|StorageFull")
_NO_BUCKET = re.compile(r"NoSuchBucket|ContainerNotFound")


def is_url(address: str) -> bool:
    """Whether an address is anything other than a path."""
    return bool(_URL.match(address))


def keep_loopback_from_proxies() -> None:
    """The HTTP libraries, here and in any child, would send even that to `HTTP_PROXY`."""
    names = ("no_proxy", "NO_PROXY")
    listed = next(filter(None, map(os.environ.get, names)), "")
    has_proxy = any(
        name.lower() in ("http_proxy", "https_proxy", "all_proxy") for name in os.environ
    )
    if has_proxy and listed != "*":
        hosts = dict.fromkeys(filter(None, [*listed.split(","), *LOOPBACK]))
        os.environ.update(dict.fromkeys(names, ",".join(hosts)))


def split(url: str) -> tuple[str, str]:
    """The address of the bucket, and the key in it."""
    match = _URL.match(url)
    if not match or match[1] not in _PREFIXES or not match[2]:
        raise InputError("an address must be s3://, gs:// or az://, followed by a bucket")
    return f"{match[1]}://{match[2]}", match[3].strip("/")


@contextmanager
def reaching(url: str) -> Iterator[tuple["ObjectStore", str]]:
    """The bucket and the key. Only an absent object raises `FileNotFoundError`."""
    from obstore.exceptions import BaseError

    bucket, key = split(url)
    prefix = _PREFIXES[bucket[:2]]
    environment = tuple(item for item in sorted(os.environ.items()) if item[0].startswith(prefix))
    try:
        yield _connect(bucket, environment), key
    except (BaseError, FileNotFoundError) as error:
        if isinstance(error, FileNotFoundError) and not _NO_BUCKET.search(str(error)):
            raise
        raise _explained(error, bucket, url, prefix) from None


def _explained(error: Exception, bucket: str, url: str, prefix: str) -> Exception:
    text = str(error).partition("\n\nDebug source")[0]
    if _NO_BUCKET.search(text):
        return InputError(f"there is no bucket {bucket}")
    if _DENIED.search(text) or type(error).__name__.startswith(("Permission", "Unauthenticated")):
        number, why = errno.EACCES, f"access is denied; check the {prefix}* credentials and rights"
    elif _FULL.search(text):
        number, why = errno.ENOSPC, "the object store is full"
    else:
        public = re.sub(r"(?<=://)[^/\s]*@|(?<=\w)\?\S+", "", " ".join(text.split()))
        number, why = errno.EIO, f"the object store failed: {clip(public, 400)}"
    failure = OutsideError(f"{url}: {why}")
    failure.errno = number
    return failure


@lru_cache(maxsize=8)
def _connect(bucket: str, environment: tuple[tuple[str, str], ...]) -> "ObjectStore":
    """obstore reads the environment itself, but not the files of the AWS command."""
    from obstore.store import from_url

    keep_loopback_from_proxies()
    variables = dict(environment)
    options = _aws_profile(variables) if bucket.startswith("s3") else {}
    endpoints = [value for name, value in environment if re.search("ENDPOINT|BASE_URL", name)]
    plain = any(url.startswith("http://") for url in [*endpoints, options.get("endpoint", "")])
    # A time-out on the whole request would cut off a large object on a slow link.
    client: Any = {"timeout": timedelta(hours=1), "read_timeout": timedelta(seconds=60)}
    if plain:
        client["allow_http"] = True
    return from_url(bucket, client_options=client, retry_config=_RETRY, **options)


def _aws_profile(variables: dict[str, str]) -> dict[str, Any]:
    named = {"AWS_PROFILE", "AWS_SHARED_CREDENTIALS_FILE", "AWS_CONFIG_FILE"} & set(variables)
    keyed = {"AWS_ACCESS_KEY_ID", "AWS_SKIP_SIGNATURE"} & set(variables)
    if keyed or not (named or os.path.isdir(Path("~/.aws").expanduser())):
        return {}
    from botocore.exceptions import BotoCoreError
    from botocore.session import Session
    from obstore.auth.boto3 import Boto3CredentialProvider

    try:
        session = Session()
        profile = session.get_scoped_config()
        provider = Boto3CredentialProvider(session, ttl=timedelta(minutes=10))
    except BotoCoreError as error:
        raise InputError(f"the AWS profile cannot be used: {error}") from None
    except ValueError:
        raise InputError("the AWS profile has no credentials") from None
    options = {"credential_provider": provider}
    for key, name in (("endpoint_url", "endpoint"), ("region", "region")):
        if key in profile and not any(name.upper() in variable for variable in variables):
            options[name] = profile[key]
    return options
