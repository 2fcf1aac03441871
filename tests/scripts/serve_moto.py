"""Serves moto on a free loopback port, prints its URL, and stops when standard input closes.

Each call to Secrets Manager or SQS is appended to the file named, for check_permissions.py.
"""

import json
import logging
import re
import sys
from io import BytesIO
from threading import Lock, Thread

from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server
from werkzeug.wrappers import Response

SERVICES = {"secretsmanager": "secretsmanager", "AmazonSQS": "sqs"}
moto, one_at_a_time, committed = DomainDispatcherApplication(create_backend_app), Lock(), set()


def peek(environ):
    body = environ["wsgi.input"].read(int(environ["CONTENT_LENGTH"]))
    environ["wsgi.input"] = BytesIO(body)
    return json.loads(body)


def dynamodb(environ):
    """Adds two things that DynamoDB does and moto does not: atomic conditions, and transaction tokens."""
    token = peek(environ).get("ClientRequestToken")
    with one_at_a_time:
        reply = Response("{}") if token in committed else Response.from_app(moto, environ, buffered=True)
        if token and reply.status_code == 200:
            committed.add(token)
    return reply


def application(environ, start_response):
    service, _, operation = environ.get("HTTP_X_AMZ_TARGET", "").partition(".")
    if service.startswith("DynamoDB"):
        return dynamodb(environ)(environ, start_response)
    if service in SERVICES:
        body = peek(environ)
        function = re.search(r"Credential=([^/]+)", environ["HTTP_AUTHORIZATION"])[1]
        named = body.get("SecretId") or body.get("QueueUrl") or ""
        # Tests name each secret and queue after its resource in the template.
        resource = re.sub(r".*[:/]([A-Za-z]+)[^:/]*", r"\1", named)
        with open(sys.argv[1], "a") as record:
            record.write(json.dumps([function, f"{SERVICES[service]}:{operation}", resource, None]) + "\n")
    return moto(environ, start_response)


logging.getLogger("werkzeug").setLevel(logging.ERROR)
server = make_server("127.0.0.1", 0, application, threaded=True)
Thread(target=server.serve_forever, daemon=True).start()
print(f"http://127.0.0.1:{server.server_port}", flush=True)
sys.stdin.read()
