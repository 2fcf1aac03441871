"""The programs that are measured, and how each is started and called."""

import os
import sys
from pathlib import Path

from built import NESTED, read_template
from runtime import ME, Function, event
from store import ADMIN

TARGET, COMMAND = Path(sys.argv[1]), sys.argv[2]
PYTHON = Path(os.environ["KEYWARD_TOOLS"], "bench/bin/python")
RESOURCES = read_template()["Resources"] | read_template(NESTED)["Resources"]
ROUTES = {"ours": "GetOwnKey", "verify": "VerifyKey", "authorizer": "Authorizer"}


def deployed(name, variables):
    """The binary that the template gives a function."""
    binary = RESOURCES[f"{name}Function"]["Metadata"]["BuildProperties"]["Binary"]
    own = {"KEYWARD_ROUTE": name, "KEYWARD_AUTHORIZER_ROUTES": f"{ME} markets:read"}
    return Function([TARGET / "lambda" / binary / "bootstrap"], variables | own)


def program(name, variables):
    if name == "floor":
        return Function([TARGET / "floor/lambda/floor/bootstrap"], variables)
    if name == "python":
        kept = {it: os.environ[it] for it in ("PYTHONPYCACHEPREFIX", "LD_LIBRARY_PATH") if it in os.environ}
        own = kept | {"PYTHONPATH": str(Path(__file__).parent)}
        return Function([PYTHON, "-m", "awslambdaric", "key_check.handler"], variables | own)
    return deployed(ROUTES[name], variables)


def request(name, key, verifier=ADMIN):
    if name == "verify":
        return event("POST /api/keys/verify", verifier, {"key": key, "ip": "203.0.113.7"})
    return event(ME, key)
