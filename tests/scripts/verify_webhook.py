"""Says which stock libraries accept a delivery under each secret: JSON in, JSON out."""

import json
import sys
from datetime import datetime
from unittest import mock

import standardwebhooks.webhooks as standard
import stripe

given = json.load(sys.stdin)
body, headers, now = given["body"], given["headers"], given["now"] / 1000


class Then(datetime):
    """The deployment's clock is not this machine's."""

    @classmethod
    def now(cls, tz=None):
        return cls.fromtimestamp(now, tz)


def accepted_by(secret):
    names = []
    try:
        with mock.patch.object(standard, "datetime", Then):
            standard.Webhook(secret).verify(body, headers)
        names.append("standardwebhooks")
    except standard.WebhookVerificationError:
        pass
    try:
        stripe.WebhookSignature.verify_header(body, headers["x-kash-signature"], secret)
        names.append("stripe")
    except stripe.SignatureVerificationError:
        pass
    return names


json.dump([accepted_by(secret) for secret in given["secrets"]], sys.stdout)
