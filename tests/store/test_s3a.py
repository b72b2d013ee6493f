import pytest

from sparkdistinct.store.format.storage import Storage
from sparkdistinct.store.s3a import s3a_options

KEYS = {"access.key": "id", "secret.key": "secret"}
SIGNED = {"aws_access_key_id": "id", "aws_secret_access_key": "secret"}
PROFILE = {"AWS_FORCE_CREDENTIAL_LOAD": "true"}
SIMPLE = "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider"
TEMPORARY = "org.apache.hadoop.fs.s3a.TemporaryAWSCredentialsProvider"


@pytest.fixture(autouse=True)
def no_region(monkeypatch):
    monkeypatch.delenv("AWS_REGION", raising=False)


def options(settings):
    return s3a_options("s3a://mine/store", {f"fs.s3a.{k}": v for k, v in settings.items()}.get)


@pytest.mark.parametrize(
    ("endpoint", "expected"),
    [
        ("s3.amazonaws.com", {}),
        ("s3.eu-west-1.amazonaws.com", {"aws_region": "eu-west-1"}),
        (" https://s3-us-gov-west-1.amazonaws.com/\n", {"aws_region": "us-gov-west-1"}),
    ],
)
def test_an_ordinary_endpoint_of_amazon_gives_only_its_region(endpoint, expected):
    assert options({"endpoint": endpoint}) == expected


@pytest.mark.parametrize(
    ("host", "region"),
    [
        ("s3-fips.us-east-2.amazonaws.com", "us-east-2"),
        ("s3.cn-north-1.amazonaws.com.cn", "cn-north-1"),
        ("bucket.vpce-1a2b-3c.s3.eu-west-2.vpce.amazonaws.com", "eu-west-2"),
        ("objects.example:9000", "us-east-1"),
    ],
)
def test_any_other_endpoint_is_kept_and_leaves_the_profile_in_use(host, region):
    expected = {"aws_endpoint_url": f"https://{host}", "aws_region": region}
    assert options({"endpoint": host}) == expected | PROFILE
    assert options({"endpoint": host} | KEYS) == expected | SIGNED
    assert options({"endpoint": host, "endpoint.region": "here"})["aws_region"] == "here"


def test_http_is_allowed_only_where_s3a_uses_it():
    found = options({"endpoint": "127.0.0.1:9000", "connection.ssl.enabled": "FALSE"})
    assert (found["aws_endpoint_url"], found["aws_allow_http"]) == ("http://127.0.0.1:9000", "true")


def test_the_setting_of_a_bucket_wins_even_if_it_is_empty():
    own = {"bucket.mine.endpoint": "", "bucket.mine.secret.key": "secret"}
    assert options(KEYS | {"endpoint": "objects.example", "secret.key": "for all"} | own) == SIGNED


@pytest.mark.parametrize(
    ("providers", "expected"),
    [
        ("", SIGNED | {"aws_session_token": "token"}),
        (f"{TEMPORARY},\n{SIMPLE}", SIGNED | {"aws_session_token": "token"}),
        (f"{SIMPLE},{TEMPORARY}", SIGNED),
        ("com.amazonaws.auth.profile.ProfileCredentialsProvider", {}),
        (SIMPLE.replace("Simple", "Anonymous"), {"aws_skip_signature": "true"}),
    ],
)
def test_the_provider_decides_which_credentials_are_used(providers, expected):
    settings = KEYS | {"session.token": "token", "aws.credentials.provider": providers}
    assert options(settings) == expected


def test_the_keys_are_never_shown():
    assert "secret" not in repr(Storage("s3a://mine/store", options(KEYS)))
