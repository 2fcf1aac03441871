"""Trusted proxies, by the table that the server's own tests read."""

import asyncio
import json
import random
import re
from pathlib import Path

import pytest
from support import Server, node

TABLE = json.loads(Path(__file__).with_name("proxies.json").read_text())
# `read` and `starts` in JavaScript. Its `fetch` stands in for Keyward, and notes the IP address that it is asked about.
JS = """let asked;
    globalThis.fetch = async (_, { body }) => (asked = JSON.parse(await new Response(body).text()), Response.error());
    const starts = (entry) => { try { return Boolean(new Keyward({ trustedProxies: [entry] })); } catch { return false; } };
    async function read({ trusted, peer, forwarded }) {
      const logged = [];
      const client = new Keyward({ trustedProxies: trusted, onError: (error) => logged.push(error.message) });
      const guarded = client.guard({ ip: () => peer }, () => {});
      const send = () => guarded(new Request("http://a.test", { headers: { "x-forwarded-for": forwarded } }));
      const [{ status }] = [await send(), await send()];
      return [status === 400 ? null : asked.ip, logged.filter((it) => it.includes("trustedProxies")).length];
    }"""


class Asked(Exception):
    pass


class Noting:
    """Stands in for a client, and raises the IP address that it is asked about."""

    def admit(self, *_, ip, route):
        raise Asked(ip)


def starts(keyward, entry):
    try:
        return bool(keyward.wsgi.Middleware(None, {}, client=Noting(), trusted_proxies=[entry]))
    except ValueError:
        return False


def read(keyward, caplog, case):
    """The client's IP address, or None for a 400, and how many warnings two such requests cause."""
    caplog.clear()
    app = keyward.wsgi.Middleware(
        None, {"/": keyward.Rule()}, client=Noting(), trusted_proxies=case["trusted"]
    )
    environ = {
        "REQUEST_METHOD": "GET",
        "REMOTE_ADDR": case["peer"],
        "HTTP_X_FORWARDED_FOR": case["forwarded"],
    }
    client = None
    for _ in range(2):
        try:
            assert b"VALIDATION_FAILED" in app(environ, lambda *_: None)[0]
        except Asked as asked:
            client = asked.args[0]
    return [client, caplog.text.count("trusted_proxies")]


@pytest.fixture(params=["python", "js"])
def sdk(request, keyward, installed, proxy, caplog):
    return readers(keyward, installed, proxy, caplog)[request.param]


def readers(keyward, installed, proxy, caplog):
    """Each gives the entries that it accepts, and what it makes of the cases."""
    script = f"{JS} const found = []; for (const it of cases) found.push(await read(it)); return [entries.filter(starts), found];"
    return {
        "python": lambda entries, cases: [
            [entry for entry in entries if starts(keyward, entry)],
            [read(keyward, caplog, case) for case in cases],
        ],
        "js": lambda entries, cases: node(script, installed, proxy, entries=entries, cases=cases),
    }


def test_a_bad_entry_stops_start_up(sdk):
    assert sdk(TABLE["refused"], [])[0] == []


def test_the_client_is_the_one_that_the_server_finds_and_an_unlisted_proxy_draws_one_warning(sdk):
    cases = TABLE["requests"]
    pairs = zip(cases, sdk([], cases)[1], strict=True)
    assert [(case, found) for case, found in pairs if found != [case["client"], case.get("warns", 0)]] == []


@pytest.mark.parametrize("language", TABLE["released"])
def test_a_spelling_that_0_2_0_read_rightly_keeps_its_meaning(language, keyward, installed, proxy, caplog):
    for entry, inside, outside in TABLE["released"][language]:
        cases = [{"trusted": [entry], "peer": it, "forwarded": "203.0.113.7"} for it in (inside, outside)]
        found = readers(keyward, installed, proxy, caplog)[language]([], cases)[1]
        assert [client for client, _ in found] == ["203.0.113.7", outside], entry


def test_both_sdks_read_damaged_entries_and_headers_alike(keyward, installed, proxy, caplog):
    dice = random.Random(1)
    seeds = [
        "10.0.0.1/8",
        "::ffff:10.0.0.1/104",
        "2001:db8::1/64",
        "[2001:db8::1]:80",
        "1.2.3.4:80",
        "fe80::1%eth0",
    ]

    def damaged():
        text = dice.choice(seeds)
        for _ in range(dice.randint(1, 3)):
            at = dice.randint(0, len(text))
            text = text[:at] + dice.choice(["", *"019f:./[]%"]) + text[at + dice.randint(0, 2) :]
        return text

    # The spellings of `released` are where the two differ.
    entries = [it for _ in range(3000) if not re.search(r"\[|%|^[\d.]+:\d+$|/.*\.", it := damaged())]
    cases = [{"trusted": ["127.0.0.1"], "peer": "127.0.0.1", "forwarded": damaged()} for _ in range(700)]
    python, js = (sdk(entries, cases) for sdk in readers(keyward, installed, proxy, caplog).values())
    assert python == js and 0 < len(js[0]) < len(entries) and any(client for client, _ in js[1])


@pytest.mark.parametrize("name", ["express", "fastapi"])
def test_an_application_behind_an_unlisted_proxy_logs_it_once(name, installed, customer, proxy):
    with Server(name, installed, proxy, OWN_LOG="1") as server:
        for _ in range(3):
            assert server.get("/orders", customer, **{"X-Forwarded-For": "203.0.113.7"}).status_code == 200
        assert server.log.read_text().count("X-Forwarded-For from 127.0.0.1 is ignored") == 1


def test_a_tcp_connection_that_lost_its_peer_is_not_trusted_as_a_unix_socket(keyward, installed, proxy):
    app = keyward.asgi.Middleware(None, {"/": keyward.Rule()}, client=Noting(), trusted_proxies=["unix"])
    scope = {"type": "http", "path": "/", "client": None, "headers": [(b"x-forwarded-for", b"203.0.113.7")]}
    for server, client in [(("/run/app.sock", None), "203.0.113.7"), (("10.0.0.1", 80), None)]:
        with pytest.raises(Asked) as asked:
            asyncio.run(app({**scope, "server": server}, None, None))
        assert asked.value.args == (client,)
    script = """const guard = new Keyward({ trustedProxies: ["unix"] }).express();
        const send = (socket, ip) => new Promise((end) => guard({ socket, headers: { "x-forwarded-for": ip } }, { setHeader() {}, end }, end));
        send({ localPort: 80 }, "198.51.100.1");
        await send({}, "203.0.113.7");
        await new Promise((resolve) => process.once("beforeExit", resolve));"""
    node(script, installed, proxy)
    assert [call["body"]["ip"] for call in proxy.calls] == ["203.0.113.7"]
