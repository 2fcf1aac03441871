"""0.2.0 beside connections: it refuses their tokens, keeps their setting, and can still end them."""

import re
from http.client import HTTPConnection
from json import loads
from urllib.parse import parse_qs, urlencode, urlsplit

from support import call

RESOURCE = "https://mcp.example.com/mcp"
REDIRECT = "https://chat.example/callback"
SETTING = {"resources": [RESOURCE], "scopes": ["geo:read"]}
# The example of RFC 7636, appendix B.
VERIFIER = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk"
CHALLENGE = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM"


def browse(url, form=None, **headers):
    """The status, the text and the headers. It follows no redirect."""
    parts = urlsplit(url)
    server = HTTPConnection(parts.netloc, timeout=120)
    headers["content-type"] = "application/x-www-form-urlencoded"
    target = url.partition(parts.netloc)[2]
    server.request("POST" if form else "GET", target, form and urlencode(form), headers)
    with server.getresponse() as reply:
        return reply.status, reply.read().decode(), reply.headers


def connect(url, key):
    """Goes through the code flow with a pasted key, and gives the tokens."""
    client = call("POST", f"{url}/oauth/register", body={"redirect_uris": [REDIRECT]})[1]["client_id"]
    shared = {"client_id": client, "redirect_uri": REDIRECT, "resource": RESOURCE}
    asked = {"response_type": "code", "code_challenge": CHALLENGE, "code_challenge_method": "S256"}
    status, page, headers = browse(f"{url}/oauth/authorize?{urlencode(shared | asked)}")
    assert status == 200, page
    form = dict(re.findall(r'type="hidden" name="(\w+)" value="([^"]*)"', page))
    cookie = headers["set-cookie"].partition(";")[0]
    form |= {"decision": "allow", "key": key}
    status, page, headers = browse(f"{url}/oauth/consent", form, cookie=cookie)
    assert status == 303, page
    code = parse_qs(urlsplit(headers["location"]).query)["code"][0]
    grant = {"grant_type": "authorization_code", "code": code, "code_verifier": VERIFIER}
    return loads(browse(f"{url}/oauth/token", shared | grant)[1])


def refuses_connections(released, current):
    def verdict(version, tokens, **more):
        return version.manage("POST /api/keys/verify", {"key": tokens["access_token"]} | more)["code"]

    def standing(tokens):
        form = {"grant_type": "refresh_token", "refresh_token": tokens["refresh_token"]}
        status, text, _ = browse(f"{current.url}/oauth/token", form)
        tokens |= loads(text)
        return verdict(current, tokens, resource=RESOURCE), status

    def listed(key):
        return current.manage(f"GET /api/tenants/{key['tenantId']}/connections")["connections"]

    current.manage("PATCH /api/settings", {"oauth": SETTING})
    released.manage("PATCH /api/settings", {"brandName": "Edited"})
    settings = current.manage("GET /api/settings")
    assert (settings["oauth"], settings["brandName"]) == (SETTING, "Edited"), settings

    key = current.manage("POST /api/keys/create", {"scopes": ["geo:read"]})
    tokens = connect(current.url, key["key"])
    assert verdict(released, tokens) == released.code(tokens["access_token"]) == "API_KEY_INVALID"
    assert standing(tokens) == ("VALID", 200)
    released.manage(f"DELETE /api/keys/{listed(key)[0]['id']}")
    assert standing(tokens) == ("API_KEY_REVOKED", 400)

    tokens = connect(current.url, key["key"])
    assert standing(tokens) == ("VALID", 200)
    released.manage(f"DELETE /api/keys/{key['id']}?cascade=true")
    assert standing(tokens) == ("API_KEY_REVOKED", 400)
    # The key's end alone would refuse its tokens, so this asks whether the cascade reached the connection itself.
    answer = call("POST", f"{current.url}/api/keys/verify", current.admin, {"key": tokens["access_token"]})
    assert "connection was ended" in answer[1]["data"]["message"], answer
