// Calling Keyward. The credential travels only in a header.

import { customersMessage } from "./messages.js";
import { begin, customersBrand, isSession, isSignedIn, isStaff, signOut, storedCredential } from "./session.js";

/** @import {ErrorEntry, Operations} from "./openapi.d.ts" */
/**
 * A parameter with no value is left out.
 * @template {keyof Operations} Route
 * @typedef {Partial<Record<Operations[Route]["query"], string | false | null>>} Query
 */
/**
 * @template {keyof Operations} Route
 * @typedef {object} Options
 * @property {string | string[]} [id] What goes into the path's placeholders.
 * @property {Query<Route>} [query]
 * @property {Operations[Route]["body"]} [body]
 * @property {string} [credential]
 * @property {string} [once] An idempotency key.
 * @property {Record<string, string>} [says] By error code: what a customer is told here, in place of the usual words.
 * @property {boolean} [isCustomers] The caller is a customer, though nobody has signed in yet.
 */

/** The API's address, with no slash at the end. */
export const BASE = new URL(".", location.href).href.slice(0, -1);

export class Refusal extends Error {
  /** @param {string} message @param {number} status @param {unknown} billingUrl Where paying would cure it. */
  constructor(message, status, billingUrl) {
    super(message);
    this.status = status;
    this.billingUrl = typeof billingUrl === "string" ? billingUrl : null;
  }
}

/** Also reads the session again, after a change to tiers or settings. @param {string} [credential] */
export async function signIn(credential = storedCredential() ?? "") {
  begin(await call("GET /v1/console/session", { credential }), credential);
}

/**
 * @template {keyof Operations} Route
 * @param {Route} route As the OpenAPI document has it, such as `GET /api/keys/{key}`.
 * @param {Options<Route>} [options]
 * @returns {Promise<Operations[Route]["data"]>}
 */
export async function call(route, { id, query, body, credential, once, says, isCustomers } = {}) {
  const [[method, template], ids] = [route.split(" "), [id].flat()];
  const path = template.replace(/{\w+}/g, () => encodeURIComponent(ids.shift() ?? ""));
  const search = new URLSearchParams(
    Object.entries(query ?? {}).flatMap(([name, value]) => (value ? [[name, String(value)]] : [])),
  );
  const key = credential ?? storedCredential() ?? "";
  if (/[^!-~]/.test(key)) throw new Error("A key holds no spaces or accented letters. Copy it again.");
  const headers = { "X-API-Key": key, "Content-Type": "application/json", ...(once && { "Idempotency-Key": once }) };
  const response = await fetch(`${BASE}${path}?${search}`, {
    method,
    headers,
    body: JSON.stringify(body),
    credentials: "omit",
  })
    .catch(() => Promise.reject(new Error("The server could not be reached. Check your connection.")));
  const answer = await response.json().catch(() => ({}));
  if (response.ok) return answer.data;
  // Any of the three error styles, or the gateway's own.
  /** @type {ErrorEntry} */
  const error = {
    message: answer.detail ?? `The answer was ${response.status}.`,
    ...(answer.error ?? answer.errors?.[0] ?? answer),
  };
  const message = customersBrand() || isCustomers
    ? says?.[error.code] ?? customersMessage(error, response.status, method !== "GET")
    : error.message;
  if (response.status === 401 && !credential && isSignedIn()) {
    signOut(isSession() ? "Your session has ended." : message);
  }
  throw new Refusal(message, response.status, error.details?.billingUrl);
}

/** Staff and customers reach a key by different routes. @param {string} id @param {boolean} [withActions] */
export const readKey = (id, withActions) =>
  call(isStaff() ? "GET /api/keys/{key}" : "GET /v1/auth/api-keys/{id}", {
    id,
    query: { actions: withActions && "true" },
  });
