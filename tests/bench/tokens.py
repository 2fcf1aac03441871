"""What a warm request with a token costs in the store, beside one with its key."""

import json

from programs import program, request

REQUESTS = 200


async def measure(store):
    """The costliest of 200 warm requests to the authorizer: with a key, its token, and a token with credits."""
    key = (await store.key())["key"]
    secrets = {"key": key}
    for name, terms in [("token", {}), ("token_with_credits", {"credits": 10**6})]:
        secrets[name] = (await store.manage("POST /v1/auth/tokens", terms, key))["token"]
    units = {name: await costliest(store, secret) for name, secret in secrets.items()}
    extra = {f"token_extra_{field}": units["token"][field] - cost for field, cost in units["key"].items()}
    credited = {f"token_credits_{field}": cost for field, cost in units["token_with_credits"].items()}
    return extra | credited | {"token_units": units}


async def costliest(store, secret):
    known, bills = request("authorizer", secret, None), []
    async with program("authorizer", store.variables(relayed=True)) as function:
        await function.invoke(known)
        store.delay, store.calls = 0.02, []
        for _ in range(REQUESTS):
            await function.invoke(known)
            assert function.last["context"]["status"] == "200", json.dumps(function.last)
            bills.append(await store.bill())
    store.delay = 0
    return {field: max(bill[field] for bill in bills) for field in bills[0]}
