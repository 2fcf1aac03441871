"""A Python function behind Keyward's authorizer. It holds no authentication code."""

import json
from typing import Any


def handler(event: dict[str, Any], _context: object) -> dict[str, Any]:
    verdict = event["requestContext"]["authorizer"]["lambda"]
    headers = {"content-type": "application/json", **json.loads(verdict["headers"])}
    # Only a route marked `verdict` gets here when it was refused. That is how a client gets a real 429.
    if verdict["valid"] != "true":
        body = {"code": verdict["code"], "message": verdict["message"]}
        return {"statusCode": int(verdict["status"]), "headers": headers, "body": json.dumps(body)}
    orders = {"tenantId": verdict["tenantId"], "orders": []}
    return {"statusCode": 200, "headers": headers, "body": json.dumps(orders)}
