// The application of `billing.py`, in Express or under `Deno.serve`.

import { createRequire } from "node:module";
import process from "node:process";
import { pipeline } from "node:stream";
import { text } from "node:stream/consumers";
import { setTimeout } from "node:timers/promises";
import { Keyward } from "keyward";

const keyward = new Keyward({ charge: "served" });
let [previous, events] = [undefined, 0];
process.on("SIGTERM", () => keyward.close().then(() => process.exit()));

const query = (request) => new URL(request.url, "http://host").searchParams.get("do");
const rules = (cost) =>
  Object.entries({
    "/served": { tag: query, cost },
    "/folder": { tag: query, cost },
    "/all": { tag: query, cost, charge: "all" },
    "/success": { tag: query, cost, charge: "success" },
    "/chat": { tag: query, estimate: cost },
    "/kept": { tag: query, estimate: cost, unreported: "estimate" },
  });

function act(caller, path, todo) {
  const [steps, headers] = [todo.split(" "), { "x-charge": caller.chargeId }];
  if (path === "/folder") return { status: 308, headers: { location: "folder/" } };
  if (steps.includes("report")) caller.report(7);
  if (steps.includes("refund")) caller.refund();
  if (steps.includes("refund-previous")) previous.refund();
  previous = caller;
  if (steps.includes("throw")) throw new Error("The model failed");
  if (steps.includes("stream")) return { status: 200, headers, body: stream(steps.includes("break")) };
  return { status: Number(steps.find(Number) ?? 200), headers: { ...headers, ...(steps.includes("to") && { location: steps.at(-1) }) } };
}

async function* stream(breaks) {
  try {
    while (true) {
      yield new TextEncoder().encode("x");
      await setTimeout(10);
      if (breaks) throw new Error("The model failed");
    }
  } finally {
    events++;
  }
}

function upload(reading) {
  events++;
  return reading.finally(() => events++);
}

function onExpress() {
  // Only `require` looks in NODE_PATH, where Debian's package is.
  const express = createRequire(import.meta.url)("express");
  const [app, router] = [express(), express.Router().get("/:id", keyward.express({}), (_, response) => response.end())];
  app.use("/users", router).use("/v1", express().use("/orders", router));
  app.get("/health", (_, response) => response.send(String(events)));
  for (const [path, rule] of rules((request) => Number(request.headers["x-cost"]))) {
    app.post(path, keyward.express(rule), (request, _, next) => upload(text(request)).catch(next));
    app.get(path, keyward.express(rule), (request, response) => {
      const { status, headers, body } = act(request.keyward, path, query(request));
      response.status(status).set(headers);
      return body ? pipeline(body, response, () => {}) : response.end();
    });
  }
  const server = app.listen(0, "127.0.0.1", () => console.log(String(server.address().port)));
}

function onFetch() {
  const routes = { "/health": () => new Response(String(events)) };
  for (const [path, rule] of rules((request) => Promise.resolve(Number(request.headers.get("x-cost"))))) {
    routes[path] = keyward.guard(rule, async (request, caller) => {
      if (request.method === "POST") await upload(request.text());
      const { body, ...head } = act(caller, path, query(request));
      return new Response(body && ReadableStream.from(body), head);
    });
  }
  const onListen = ({ port }) => console.log(String(port));
  Deno.serve({ hostname: "127.0.0.1", port: 0, onListen }, (request, info) => routes[new URL(request.url).pathname](request, info));
}

({ express: onExpress, fetch: onFetch })[process.argv[2]]();
