"""Calls the example's Python function with the event on standard input."""

import json
import runpy
import sys
from pathlib import Path

app = runpy.run_path(str(Path(__file__).parents[2] / "examples/authorizer/orders/app.py"))
json.dump(app["handler"](json.load(sys.stdin), None), sys.stdout)
