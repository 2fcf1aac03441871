"""0.2.0 beside tokens and public keys: it refuses both, and can still end them."""

from support import call

ORIGIN = "https://app.example"


def refuses_tokens_and_public_keys(released, current):
    def verdict(version, secret, **more):
        body = {"key": secret} | more
        answer = call("POST", f"{version.url}/api/keys/verify", version.admin, body)[1]
        return answer.get("data", answer)["code"]

    def token_of(key):
        return current.send("POST /v1/auth/tokens", key["key"], {"expiresIn": 3600})["token"]

    public = current.manage("POST /api/keys/create", {"allowedOrigins": [ORIGIN]})
    path = f"/api/keys/{public['id']}"
    assert verdict(released, public["key"]) == released.code(public["key"]) == "INTERNAL_ERROR"
    for method, target, body in [("PATCH", path, {"name": "Lost"}), ("POST", f"{path}/rotate", {})]:
        answer = call(method, released.url + target, released.admin, body)
        assert answer[0] == 500, answer
    assert current.manage(f"GET {path}")["allowedOrigins"] == [ORIGIN]
    assert verdict(current, public["key"]) == "ORIGIN_NOT_ALLOWED"
    assert verdict(current, public["key"], origin=ORIGIN) == "VALID"
    released.manage(f"DELETE {path}")
    assert verdict(current, public["key"], origin=ORIGIN) == "API_KEY_REVOKED"

    key = current.manage("POST /api/keys/create", {})
    token = token_of(key)
    assert verdict(released, token) == released.code(token) == "API_KEY_INVALID"
    assert (verdict(released, key["key"]), verdict(current, token)) == ("VALID", "VALID")

    # 0.2.0's edit drops what the key's tokens are checked against. The key's next token puts it back.
    released.manage(f"PATCH /api/keys/{key['id']}", {"name": "Edited"})
    assert (verdict(current, key["key"]), verdict(current, token)) == ("VALID", "API_KEY_INVALID")
    tokens = [token, token_of(key)]
    assert [verdict(current, it) for it in tokens] == ["VALID"] * 2

    released.manage(f"DELETE /api/keys/{key['id']}")
    assert [verdict(current, it) for it in tokens] == ["API_KEY_REVOKED"] * 2
