"""Hadoop's S3A settings as storage options, so that `deltalake` reaches what Spark reaches."""

import os
import re
from collections.abc import Callable

_REGION = r"[a-z]{2}(?:-[a-z]+)+-\d+"
_AMAZON = re.compile(rf"(https://)?s3([.-]{_REGION}|-external-1)?\.amazonaws\.com/?")
_REGION_IN_HOST = re.compile(rf"[.-]({_REGION})\.(vpce\.)?amazonaws\.com")
# The credential providers that read S3A's own keys. The first in a list is the one that is used.
_READS_KEYS = re.compile("(SimpleAWSCredentials|TemporaryAWSCredentials|AssumedRole)")


def s3a_options(uri: str, setting: Callable[[str], str | None]) -> dict[str, str]:
    """Return the storage options that match Hadoop's settings, which `setting` looks up."""
    bucket = re.match(r"s3a?://([^/]+)", uri)
    if not bucket:
        return {}

    def value(key: str) -> str:
        # A bucket's own setting wins, even if it is empty.
        own = setting(f"fs.s3a.bucket.{bucket[1]}.{key}")
        found = setting(f"fs.s3a.{key}") if own is None else own
        return (found or "").strip()

    options = _credentials(value)
    endpoint = value("endpoint")
    named = _REGION_IN_HOST.search(endpoint)
    if region := value("endpoint.region") or (named and named[1]):
        options["aws_region"] = region
    # The client finds Amazon's ordinary endpoints by the region.
    if endpoint and not _AMAZON.fullmatch(endpoint):
        if "://" not in endpoint:
            is_plain = value("connection.ssl.enabled").lower() == "false"
            endpoint = f"http://{endpoint}" if is_plain else f"https://{endpoint}"
        options["aws_endpoint_url"] = endpoint
        options.setdefault("aws_region", os.environ.get("AWS_REGION", "us-east-1"))
        if endpoint.startswith("http:"):
            options["aws_allow_http"] = "true"
        if options.keys().isdisjoint({"aws_access_key_id", "aws_skip_signature"}):
            # Without this, any endpoint makes deltalake ignore AWS_PROFILE and ~/.aws.
            options["AWS_FORCE_CREDENTIAL_LOAD"] = "true"
    return options


def _credentials(value: Callable[[str], str]) -> dict[str, str]:
    providers = value("aws.credentials.provider") or "TemporaryAWSCredentialsProvider"
    if "AnonymousAWSCredentialsProvider" in providers.partition(",")[0]:
        return {"aws_skip_signature": "true"}
    provider, key, secret = _READS_KEYS.search(providers), value("access.key"), value("secret.key")
    if not (provider and key and secret):
        return {}
    options = {"aws_access_key_id": key, "aws_secret_access_key": secret}
    # Spark copies AWS_SESSION_TOKEN into S3A's settings, where the simple provider ignores it.
    if provider[1] == "TemporaryAWSCredentials" and value("session.token"):
        options["aws_session_token"] = value("session.token")
    return options
