import asyncio
import sys

import common
import keyward
from django.conf import settings
from django.core.asgi import get_asgi_application
from django.core.wsgi import get_wsgi_application
from django.http import HttpResponse, StreamingHttpResponse
from django.urls import path, re_path
from keyward import asgi, wsgi

settings.configure(ROOT_URLCONF=__name__, ALLOWED_HOSTS=["127.0.0.1"], SECRET_KEY="only for this test")
if common.PAGE:
    settings.MIDDLEWARE = ["corsheaders.middleware.CorsMiddleware"]
    settings.CORS_ALLOWED_ORIGINS, settings.CORS_ALLOW_HEADERS = [common.PAGE], ["x-api-key"]
is_async = sys.argv[1] == "asgi"


async def without_blocking(tokens):
    while token := await asyncio.to_thread(next, tokens, None):
        yield token


def chat(request):
    tokens = common.chat(keyward.caller(request), request.GET["then"])
    return StreamingHttpResponse(without_blocking(tokens) if is_async else tokens)


urlpatterns = [
    re_path(
        "^(?:orders|batch|markets|tiles|account)$",
        lambda request: HttpResponse(common.ran(keyward.caller(request))),
    ),
    path("chat", chat),
    path("health", lambda _: HttpResponse(str(len(common.runs)))),
]

options = {"preflight": bool(common.PAGE), **(common.options(None) if common.FOR_BROWSERS else {})}
if is_async:
    common.serve_asgi(asgi.Middleware(get_asgi_application(), common.ROUTES, **options))
else:
    common.serve_wsgi(wsgi.Middleware(get_wsgi_application(), common.ROUTES, **options))
