"""Connect to an object store with the usual credentials."""

import os
import re
from datetime import timedelta
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from phyloweave.core.errors import InputError

if TYPE_CHECKING:
    from obstore.store import ObjectStore, RetryConfig

LOOPBACK = ("localhost", "127.0.0.1", "::1")
_URL = re.compile(r"([a-zA-Z][a-zA-Z0-9+.-]*)://([^/]*)/?(.*)", re.DOTALL)
PREFIXES = {"s3": "AWS_", "gs": "GOOGLE_", "az": "AZURE_"}  # of each one's environment variables
_QUICK_RETRIES = 2  # by obstore itself, which can repeat one part of a large transfer


class Address(NamedTuple):
    """A bucket, with the environment variables that say where it is and who is asking."""

    bucket: str
    environment: tuple[tuple[str, str], ...]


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
    if not match or match[1] not in PREFIXES or not match[2]:
        raise InputError("an address must be s3://, gs:// or az://, followed by a bucket")
    return f"{match[1]}://{match[2]}", match[3].strip("/")


def address_of(url: str) -> Address:
    """The bucket that holds an object, as this process would reach it now."""
    bucket = split(url)[0]
    prefix = PREFIXES[bucket[:2]]
    variables = (item for item in sorted(os.environ.items()) if item[0].startswith(prefix))
    return Address(bucket, tuple(variables))


@lru_cache(maxsize=32)
def connect(address: Address, seconds: float) -> "ObjectStore":
    """A client that waits so many seconds for an answer to begin, and for each further piece."""
    from obstore.store import from_url

    keep_loopback_from_proxies()
    bucket, environment = address
    options: dict[str, Any] = {}
    if bucket.startswith("s3"):
        # obstore reads the environment itself, but not the files of the AWS command. It would send
        # even one deletion as a bulk request, which some stores lack.
        options = _aws_profile(dict(environment)) | {"disable_bulk_delete": True}
    endpoints = [value for name, value in environment if re.search("ENDPOINT|BASE_URL", name)]
    plain = any(url.startswith("http://") for url in [*endpoints, options.get("endpoint", "")])
    limit = timedelta(seconds=seconds)
    # A time-out on the whole request would cut off a large object on a slow link.
    client: Any = {"timeout": timedelta(days=30), "read_timeout": limit}
    if plain:
        client["allow_http"] = True
    retries: RetryConfig = {"max_retries": _QUICK_RETRIES, "retry_timeout": limit}
    return from_url(bucket, client_options=client, retry_config=retries, **options)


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
