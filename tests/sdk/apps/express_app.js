import { createRequire } from "node:module";
import { pipeline } from "node:stream";
import { chat, cors, forBrowsers, keyward, ran, runs } from "./common.js";

// Only `require` looks in NODE_PATH, where Debian's package is.
const app = createRequire(import.meta.url)("express")();
const answer = (request, response) => response.send(ran(request.keyward));

if (cors) app.use((request, response, next) => (response.set(cors), request.method === "OPTIONS" ? response.end() : next()));
app.get("/orders", keyward.express({ scopes: ["orders:read"] }), answer);
app.post("/batch", keyward.express({ scopes: ["orders:read"], feature: "batch", cost: 5 }), answer);
app.get("/markets", keyward.express({ scopes: ["markets:read"], public: true }), answer);
app.get("/chat", keyward.express({ estimate: 500 }), (request, response) => pipeline(chat(request.keyward, request.query.then), response, () => {}));
app.get("/slow", keyward.express({ estimate: 500 }), async (request, response) => {
  ran(request.keyward);
  await new Promise((resolve) => request.socket.once("close", () => setTimeout(resolve, 10)));
  request.keyward.report(3);
  response.send("");
});
if (forBrowsers) {
  app.get("/tiles", keyward.express({ scopes: ["orders:read"], count: false, charge: "success" }), answer);
  app.get("/account", keyward.express({ scopes: ["orders:read"], keyId: (request) => request.headers["x-user"] }), answer);
}
app.get("/health", (_, response) => response.send(String(runs.length)));

const server = app.listen(0, "127.0.0.1", () => console.log(String(server.address().port)));
