"""Deploys a release to ministack, uses it, updates the stack to this code, goes back, and updates it again.

Usage: upgrade.py RELEASE RELEASED_SOURCE RELEASED_PROGRAMS PROGRAMS

The emulator updates all functions at once. So the released ones are copied first, and stay behind a second API.

It checks that:

- no table, secret, queue, log group, API, parameter or output has changed;
- the credentials, balances, usage, lists, audit log and webhooks still work;
- today's Python SDK falls back from batches to single calls on the released stack;
- after `keyward migrate`, search finds the released keys;
- each version uses, edits, meters and revokes what the other made;
- 0.1.0 refuses a credential with a restriction that it does not know, and cannot overwrite that restriction;
- 0.2.0 shares a plan's limit with this code exactly. Records, settlements, refunds and adjustments still add
  up, and its own requests show as `unlisted`;
- 0.2.0 refuses a prepaid tier and its receipts, and a tenant that has a pack, `paymentRequired` or a
  `nextTier`;
- 0.2.0 refuses a token and a public key, and cannot edit or rotate a public key. It can revoke a public key,
  or a token's key;
- a key that has made a token works on 0.2.0. If 0.2.0 edits that key, its tokens are refused until it makes
  another;
- 0.2.0 refuses a connection's token, and keeps the setting `oauth` when it saves the others. It can revoke a
  connection by its id, and in a cascade;
- after a rollback, and after a second upgrade, nothing has been replaced, and credentials and balances are as
  they were.
"""

import hashlib
import json
import os
import re
import shutil
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import quote

import boto3
from charges import share_meters
from connections import refuses_connections
from credentials import SETTINGS, Account, Version
from emulator import STACK, bridge_routes, deploy, ministack, resources, transformed
from fallback import gather_checks
from receiver import receive
from subscriptions import refuses_subscriptions
from support import REPOSITORY, call, data, run, until
from tokens import refuses_tokens_and_public_keys

RELEASE = sys.argv[1]
KEPT = r"AWS::(DynamoDB::Table|SecretsManager::Secret|SQS::Queue|Logs::LogGroup|ApiGatewayV2::Api)"
STATIC_KEY = "a-static-key-from-the-config-secret"


def unpacked(name, source, programs):
    """The archive that this version's own `make dist` would write, from unoptimised programs."""
    templates = "".join(it.read_text() for it in source.glob("infra/*.yaml"))
    for binary in set(re.findall(r"Binary: (\S+)", templates)):
        Path(name, binary).mkdir(parents=True)
        run("strip", programs / binary, "-o", Path(name, binary, "bootstrap"))
    python = Path(os.environ["KEYWARD_TOOLS"], "sam/bin/python")
    archive = run(python, source / "tools/dist.py", name, programs / "keyward", name).strip()
    shutil.unpack_archive(archive, name)
    return Path(archive.removesuffix(".tar.gz"))


def described():
    """Its parameters and its outputs."""
    stack = boto3.client("cloudformation").describe_stacks(StackName=STACK)["Stacks"][0]
    parameters = {it["ParameterKey"]: it["ParameterValue"] for it in stack["Parameters"]}
    return parameters, {it["OutputKey"]: it["OutputValue"] for it in stack["Outputs"]}


def copy_functions(admin):
    functions, gateway, ids = boto3.client("lambda"), boto3.client("apigatewayv2"), resources()
    for name, resource in transformed().items():
        if resource["Type"] == "AWS::Lambda::Function" and name in ids:
            settings = functions.get_function_configuration(FunctionName=ids[name])
            same = {it: settings[it] for it in ("Runtime", "Role", "Handler", "Timeout", "Environment")}
            functions.create_function(
                FunctionName=f"r{ids[name]}", Code=resource["Properties"]["Code"], **same
            )
    api = gateway.create_api(Name="released", ProtocolType="HTTP")["ApiId"]
    gateway.create_stage(ApiId=api, StageName="$default", AutoDeploy=True)
    return Version(bridge_routes(api, "r"), f"r{ids['SocketConnectFunction']}", admin)


def passed(what):
    print(f"ok: {what}", flush=True)


def stored_state(version, account):
    paths = [f"/api/keys/{key['id']}" for key in account.keys] + [f"/api/tenants/{account.tenant}"]
    state = [version.manage(f"GET {path}") for path in paths]
    usage = version.manage(f"GET /api/keys/{account.successor['id']}/usage")["requests"]["24h"]
    return [*state, {"usage": usage}]


def assert_kept(before, after):
    """A later version may add fields."""
    for was, now in zip(before, after, strict=True):
        assert was.items() <= now.items(), (was, now)


def side_by_side(maker, other, hook_url):
    account = Account(maker, hook_url)
    account.use(other)
    account.hand_over_tokens(maker, other)

    # An edit writes the whole item again.
    before = stored_state(maker, account)
    for record in before[:-1]:
        record["name"] = "Edited"
        plural = "keys" if "key" in record else "tenants"
        if RELEASE == "0.1.0":
            # It drops this when it edits a key, as docs/upgrading.md says.
            record.pop("inheritScopes", None)
        other.manage(f"PATCH /api/{plural}/{record['id']}", {"name": "Edited"})
    assert_kept(before, stored_state(maker, account))
    account.use(maker)

    key = maker.manage("POST /api/keys/create", {"credits": {"remaining": 5}})
    codes = [version.code(key["key"]) for version in [maker, other] * 4]
    assert codes == ["VALID"] * 5 + ["CREDITS_EXHAUSTED"] * 3, codes

    first, again = (
        call("POST", f"{it.url}/api/keys/create", it.admin, {"name": "Once"}, idempotency_key=key["id"])
        for it in (maker, other)
    )
    assert data(201, first)["id"] == data(201, again)["id"]

    other.manage(f"DELETE /api/keys/{account.manager['id']}?cascade=true")
    assert [maker.code(it["key"]) for it in (account.manager, account.child)] == ["API_KEY_REVOKED"] * 2


def refuses_what_it_does_not_know(released, current, viewer):
    current.manage("PUT /api/tiers/plan", {"limits": [{"name": "calls", "per": "month", "max": 9}]})
    for restriction in [{"tier": "plan"}, {"expiresAt": 4_000_000_000_000}]:
        key = current.manage("POST /api/keys/create", {"credits": {"remaining": 5}})
        tenant = f"/api/tenants/{key['tenantId']}"
        assert released.code(key["key"]) == "VALID"
        current.manage(f"PATCH {tenant}", restriction)
        assert released.code(key["key"]) == "INTERNAL_ERROR"
        edit = call("PATCH", released.url + tenant, released.admin, {"name": "Lost"})
        assert edit[0] == 500, edit
        assert restriction.items() <= current.manage(f"GET {tenant}").items()
        assert current.manage(f"GET /api/keys/{key['id']}")["credits"]["remaining"] == 4
        released.manage(f"DELETE /api/keys/{key['id']}")
        assert current.code(key["key"]) == "API_KEY_REVOKED"

    key = current.manage("POST /api/keys/create", {})
    for disabled, code in [(True, "INTERNAL_ERROR"), (False, "VALID")]:
        current.manage(f"PATCH /api/keys/{key['id']}", {"disabled": disabled})
        assert released.code(key["key"]) == code
    assert (current.code(viewer), released.code(viewer)) == ("VALID", "INTERNAL_ERROR")

    row = {"keyHash": hashlib.sha256(b"a-hashed-key").hexdigest(), "hashScheme": "sha256"}
    current.manage("POST /api/keys/import", {"keys": [row]})
    assert (current.code("a-hashed-key"), released.code("a-hashed-key")) == ("VALID", "API_KEY_INVALID")


def keeps_to_the_same_restrictions(released, current):
    current.manage("PUT /api/tiers/plan", {"limits": [{"name": "calls", "per": "month", "max": 4}]})
    verifier = current.manage("POST /api/keys/create", {"scopes": ["keys:verify"]})["key"]
    tenant = current.manage("POST /api/tenants", {"name": "Acme", "tier": "plan"})["id"]
    key = current.manage("POST /api/keys/create", {"tenantId": tenant})

    def verdict(version):
        return version.send("POST /api/keys/verify", verifier, {"key": key["key"]})["code"]

    codes = [verdict(it) for it in [released, current] * 3]
    assert codes == ["VALID"] * 4 + ["QUOTA_EXCEEDED"] * 2, codes
    current.manage(f"PATCH /api/keys/{key['id']}", {"disabled": True})
    assert verdict(released) == "KEY_DISABLED"


def go_back(old, new, stack, hook_url, kept):
    """With a credential of each kind that this code made, and a key that it revoked."""
    account, revoked = Account(stack, hook_url), stack.manage("POST /api/keys/create", {})
    stack.manage(f"DELETE /api/keys/{revoked['id']}")
    for source, is_back in [(old, True), (new, False)]:
        credits = stack.manage(f"GET /api/keys/{account.successor['id']}")["credits"]
        deploy(source, "ReferenceApis=true")
        assert bridge_routes() == stack.url and kept.items() <= resources().items()
        assert ("NestedStack" not in resources()) == ("Version" not in described()[1]) == is_back
        assert ("version" not in call("GET", f"{stack.url}/v1/ready")[1]) == is_back
        assert call("GET", f"{stack.url}/api/connection", stack.admin)[0] == (404 if is_back else 200)
        assert stack.manage(f"GET /api/keys/{account.successor['id']}")["credits"] == credits
        account.use(stack)
        assert stack.code(revoked["key"]) == "API_KEY_REVOKED"


def rehearse(old, new):
    hook_url, hooks = receive()
    deploy(old, "ReferenceApis=true", "LockoutExempt=0.0.0.0/0,::/0", *SETTINGS)
    (parameters, outputs), ids = described(), resources()
    boto3.client("secretsmanager").put_secret_value(
        SecretId=outputs["ConfigSecretArn"], SecretString=json.dumps({"API_KEYS": STATIC_KEY})
    )
    admin = json.loads(run(old / "keyward", "admin", "create", "--stack", STACK, "--json"))["key"]
    stack = Version(bridge_routes(), ids["SocketConnectFunction"], admin)
    account = Account(stack, hook_url)
    account.use(stack)
    state, audit = stored_state(stack, account), stack.manage("GET /api/audit?limit=100")["entries"]
    kept = {
        name: ids[name]
        for name, it in transformed().items()
        if re.fullmatch(KEPT, it["Type"]) and name in ids
    }
    released = copy_functions(admin)
    passed("the release is deployed, and has every kind of credential")

    deploy(new, "ReferenceApis=true")
    assert bridge_routes() == stack.url
    assert kept.items() <= resources().items()
    assert_kept([parameters, outputs], described())
    passed(
        f"the update kept {len(kept)} tables, secrets, queues, log groups and APIs, and each parameter and output"
    )

    assert_kept(state, stored_state(stack, account))
    account.use(stack)
    assert stack.code(STATIC_KEY) == "VALID"
    assert_kept(audit, stack.manage("GET /api/audit?limit=100")["entries"][-len(audit) :])
    assert {key["id"] for key in account.keys} <= {key["id"] for key in stack.manage("GET /api/keys")["keys"]}
    event = stack.manage("POST /api/events", {"tenantId": account.tenant, "type": "a.b", "data": {}})
    until("the webhook", lambda: any(hook["id"] == event["id"] for hook in hooks), 150)
    run(new / "keyward", "doctor", "--stack", STACK, "--url", stack.url, "--webhook-url", hook_url)
    passed("its credentials, balances, usage, lists, audit log and webhooks work")

    run(new / "keyward", "migrate", "--stack", STACK)
    for key in account.keys:
        prefix = stack.manage(f"GET /api/keys/{key['id']}")["prefix"]
        found = stack.manage(f"GET /api/keys?q={quote(prefix, safe='')}")["keys"]
        assert [it["id"] for it in found] == [key["id"]], found
    passed("after keyward migrate, search finds its keys")

    for maker, other in [(released, stack), (stack, released)]:
        side_by_side(maker, other, hook_url)
    passed("each version uses, edits, meters and revokes what the other made")

    if RELEASE == "0.1.0":
        viewer = run(new / "keyward", "admin", "create", "--role", "viewer", "--stack", STACK, "--json")
        refuses_what_it_does_not_know(released, stack, json.loads(viewer)["key"])
        passed("the release refuses a restriction that it does not know, and cannot overwrite it")
    else:
        keeps_to_the_same_restrictions(released, stack)
        passed("both versions share a plan's limit exactly")
        share_meters(released, stack)
        passed("on the same meters, their records, settlements, refunds and adjustments add up")
        refuses_subscriptions(released, stack)
        passed("the release refuses packs, their receipts, an unpaid tenant and a later move")
        refuses_tokens_and_public_keys(released, stack)
        passed("the release refuses tokens and public keys, and can revoke them")
        refuses_connections(released, stack)
        passed("the release refuses a connection's token, keeps the setting oauth, and can end a connection")
        gather_checks(released)
        passed("today's SDK sends a crowd of checks one by one to the release")

    go_back(old, new, stack, hook_url, kept)
    passed(
        "after going back, and after a second upgrade, nothing was replaced and every credential is as it was"
    )


if __name__ == "__main__":
    source, old_programs, new_programs = (Path(it).resolve() for it in sys.argv[2:])
    with TemporaryDirectory() as scratch, chdir(scratch), ministack():
        rehearse(unpacked("old", source, old_programs), unpacked("new", REPOSITORY, new_programs))
