// What the JavaScript applications share. They have the routes of `common.py`.

import process from "node:process";
import { setTimeout } from "node:timers/promises";
import { Keyward } from "keyward";

const options = { timeoutMs: 1000, trustedProxies: ["127.0.0.1", "10.0.0.0/8", "fd00::/8"], authSchemes: ["api-key", "basic"] };
export const forBrowsers = process.env.FOR_BROWSERS && { queryKeys: true, authSchemes: ["api-key"] };
export const keyward = new Keyward(process.env.WITH_OPTIONS ? options : process.env.PATIENT ? { timeoutMs: 120_000, gather: false } : forBrowsers || {});
// What a CORS middleware adds, when a web page calls the application.
export const cors = process.env.PAGE &&
  { "access-control-allow-origin": process.env.PAGE, "access-control-allow-headers": "x-api-key", "access-control-expose-headers": "x-own" };
export const runs = [];

export function ran(caller) {
  runs.push(caller);
  return caller.tenantId ?? "";
}

export function chat(caller, then) {
  if (then === "throw") {
    caller.report(7);
    throw new Error("The model failed");
  }
  return tokens(caller, then);
}

async function* tokens(caller, then) {
  for (let count = 1; count <= 3 || then === "forever"; count++) {
    if (then !== "nothing") caller.report(Math.min(count, 3) * 10);
    yield new TextEncoder().encode("x");
    await setTimeout(10);
  }
  if (then === "break") throw new Error("The model failed");
}
