"""Prints the µs of CPU that a view behind djangorestframework-api-key takes, with 1,000 keys in SQLite in memory."""

import statistics
import time

import django
from django.conf import settings
from django.core.management import call_command


def main():
    # These need the settings when they are imported.
    from rest_framework.response import Response
    from rest_framework.test import APIRequestFactory
    from rest_framework.views import APIView
    from rest_framework_api_key.models import APIKey
    from rest_framework_api_key.permissions import HasAPIKey

    class Me(APIView):
        authentication_classes, permission_classes = (), (HasAPIKey,)

        def get(self, _request):
            return Response({"success": True})

    keys = [APIKey.objects.create_key(name="key")[1] for _ in range(1000)]
    view, request = Me.as_view(), APIRequestFactory().get("/", HTTP_AUTHORIZATION=f"Api-Key {keys[500]}")

    def one_round():
        started = time.process_time()
        assert all(view(request).render().status_code == 200 for _ in range(1000))
        return (time.process_time() - started) * 1000

    print(statistics.median(one_round() for _ in range(5)))


settings.configure(
    DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": ":memory:"}},
    INSTALLED_APPS=["django.contrib.contenttypes", "django.contrib.auth", "rest_framework_api_key"],
)
django.setup()
call_command("migrate", verbosity=0)
main()
