"""Stock OAuth clients, which are given only the issuer's URL, a key's id and the key."""

import asyncio
import secrets
import time
from datetime import datetime, timedelta

import httpx2
import pytest
import requests
import requests_oauth2client as oauth2client
from authlib.integrations.requests_client import OAuth2Session
from authlib.integrations.requests_client import OAuthError as AuthlibError
from authlib.oauth2.rfc8414 import get_well_known_url
from guarded_api import URL, admin, advance_keywards_clock, application, new_key, serving
from mcp.client.oauth import ClientCredentialsAuth
from mcp.client.oauth import OAuthError as McpError

HOUR = 3600


class Library:
    """`send(method)` calls the guarded URL. `refusal()` gives the OAuth code in the error that a call raises."""

    def outcome(self, method="GET"):
        reply = self.send(method)
        return reply.json()["keyId" if reply.status_code == 200 else "code"]

    def tokens_end(self):
        return self.send("GET").json()["token"]["expiresAt"]


class Authlib(Library):
    method = "client_secret_basic"

    def __init__(self, url, key, scope=None):
        metadata = requests.get(get_well_known_url(URL, external=True)).json()
        self.url = url
        self.session = OAuth2Session(
            key["id"],
            key["key"],
            scope=scope,
            token_endpoint=metadata["token_endpoint"],
            token_endpoint_auth_method=self.method,
            grant_type="client_credentials",
        )

    def send(self, method):
        if not self.session.token:
            self.session.fetch_token()
        return self.session.request(method, self.url)

    def refusal(self):
        with pytest.raises(AuthlibError) as raised:
            self.send("GET")
        return raised.value.error


class AuthlibInTheBody(Authlib):
    method = "client_secret_post"


class OAuth2Client(Library):
    login = oauth2client.ClientSecretPost

    def __init__(self, url, key, scope=None):
        client = oauth2client.OAuth2Client.from_discovery_endpoint(
            issuer=URL,
            auth=self.login(key["id"], key["key"]),
            testing=True,  # Allows plain HTTP.
        )
        self.url, self.auth = url, oauth2client.OAuth2ClientCredentialsAuth(client, scope=scope)

    def send(self, method):
        return requests.request(method, self.url, auth=self.auth)

    def refusal(self):
        codes = {oauth2client.InvalidClient: "invalid_client", oauth2client.InvalidScope: "invalid_scope"}
        codes[oauth2client.UnauthorizedClient] = "unauthorized_client"
        with pytest.raises(tuple(codes)) as raised:
            self.send("GET")
        return codes[raised.type]


class OAuth2ClientByBasic(OAuth2Client):
    """It does not form-encode the secret, as the others do."""

    login = oauth2client.ClientSecretBasic


class Mcp(Library):
    def __init__(self, url, key, scope=None):
        self.url = url
        self.auth = ClientCredentialsAuth(
            url, issuer=URL, client_id=key["id"], client_secret=key["key"], scopes=(scope or "").split()
        )

    def send(self, method):
        async def sent():
            async with httpx2.AsyncClient(auth=self.auth, timeout=60) as client:
                return await client.request(method, self.url)

        return asyncio.run(sent())

    def refusal(self):
        with pytest.raises(McpError) as raised:
            self.send("GET")
        return raised.value.error_code


@pytest.fixture(scope="module")
def orders():
    with serving(application()) as url:
        yield f"{url}/orders"


@pytest.fixture(params=[Authlib, AuthlibInTheBody, OAuth2Client, OAuth2ClientByBasic, Mcp])
def library(request):
    return request.param


@pytest.fixture
def an_hour_passes(monkeypatch):
    """Moves Keyward's clock, and the clocks that the libraries read."""
    real_time = time.time

    class Later(datetime):
        @classmethod
        def now(cls, tz=None):
            return datetime.now(tz) + timedelta(seconds=HOUR)

    def move():
        advance_keywards_clock(HOUR)
        monkeypatch.setattr(time, "time", lambda: real_time() + HOUR)
        for module in (oauth2client.tokens, oauth2client.utils):
            monkeypatch.setattr(module, "datetime", Later)

    return move


def imported(secret):
    body = {"keys": [{"key": secret, "scopes": ["orders:read"]}]}
    [result] = admin("POST /api/keys/import", body)["results"]
    return {"id": result["id"], "key": secret}


def test_one_token_serves_many_calls_with_all_of_the_keys_scopes(library, orders):
    key = new_key()
    client = library(orders, key)
    assert [client.outcome("GET"), client.outcome("PUT")] == [key["id"]] * 2
    end = client.tokens_end()
    advance_keywards_clock(1)
    assert client.tokens_end() == end


def test_scope_narrows_the_token(library, orders):
    key = new_key()
    client = library(orders, key, "orders:read")
    assert [client.outcome("GET"), client.outcome("PUT")] == [key["id"], "INSUFFICIENT_SCOPE"]
    assert library(orders, key, "orders:read orders:write").outcome("PUT") == key["id"]


def test_a_secret_may_hold_the_signs_of_base64(library, orders):
    key = imported(f"a+b/{secrets.token_hex(16)}==")
    assert library(orders, key).outcome() == key["id"]


def test_a_secret_with_a_percent_sign_must_be_encoded(library, orders):
    key = imported(f"a%41{secrets.token_hex(16)}")
    if library is OAuth2ClientByBasic:
        assert library(orders, key).refusal() == "invalid_client"
    else:
        assert library(orders, key).outcome() == key["id"]


def test_a_wrong_secret_or_another_keys_id_is_an_invalid_client(library, orders):
    key = new_key()
    assert library(orders, key | {"key": "not-the-secret-of-any-key"}).refusal() == "invalid_client"
    assert library(orders, key | {"id": new_key()["id"]}).refusal() == "invalid_client"


@pytest.mark.parametrize("scope", ["orders:read orders:delete", "auth:manage"])
def test_a_scope_that_the_key_lacks_or_keywards_own_is_an_invalid_scope(library, orders, scope):
    key = new_key(scopes=["orders:read", "auth:manage"])
    assert library(orders, key, scope).refusal() == "invalid_scope"


def test_a_public_key_is_an_unauthorized_client(library, orders):
    key = new_key(allowedOrigins=["https://app.example.com"])
    assert library(orders, key).refusal() == "unauthorized_client"


def test_an_expired_token_is_replaced_with_the_same_scope(library, orders, an_hour_passes):
    client = library(orders, new_key(), "orders:read")
    first = client.send("GET")
    an_hour_passes()
    stale = requests.get(orders, headers={"Authorization": first.request.headers["Authorization"]})
    assert (stale.status_code, stale.json()["code"]) == (401, "TOKEN_EXPIRED")
    assert client.tokens_end() >= first.json()["token"]["expiresAt"] + HOUR * 1000
    assert client.outcome("PUT") == "INSUFFICIENT_SCOPE"


def test_revoking_the_key_refuses_the_next_call_and_the_next_grant(library, orders):
    key = new_key()
    client = library(orders, key)
    assert client.outcome() == key["id"]
    admin(f"DELETE /api/keys/{key['id']}")
    if library is Mcp:
        # It answers the 401 by asking for another token.
        assert client.refusal() == "invalid_client"
    else:
        assert client.outcome() == "API_KEY_REVOKED"
    assert library(orders, key).refusal() == "invalid_client"
