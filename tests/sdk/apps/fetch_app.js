import { chat, cors, forBrowsers, keyward, ran, runs } from "./common.js";

const answer = (_, caller) => new Response(ran(caller));
const stream = (request, caller) => new Response(ReadableStream.from(chat(caller, new URL(request.url).searchParams.get("then"))));
const routes = {
  "/orders": keyward.guard({ scopes: ["orders:read"], route: "GET /orders" }, answer),
  "/batch": keyward.guard({ scopes: ["orders:read"], feature: "batch", cost: 5 }, answer),
  "/markets": keyward.guard({ scopes: ["markets:read"], public: true }, answer),
  "/chat": keyward.guard({ estimate: 500 }, stream),
  ...(forBrowsers && {
    "/tiles": keyward.guard({ scopes: ["orders:read"], count: false, charge: "success" }, answer),
    "/account": keyward.guard({ scopes: ["orders:read"], keyId: (request) => Promise.resolve(request.headers.get("x-user")) }, answer),
  }),
  "/health": () => new Response(String(runs.length)),
};

const route = (request, info) => routes[new URL(request.url).pathname]?.(request, info) ?? new Response(null, { status: 404 });

async function withCors(request, info) {
  const response = request.method === "OPTIONS" ? new Response() : await route(request, info);
  Object.entries(cors).forEach(([name, value]) => response.headers.append(name, value));
  return response;
}

Deno.serve({ hostname: "127.0.0.1", port: 0, onListen: ({ port }) => console.log(String(port)) }, cors ? withCors : route);
