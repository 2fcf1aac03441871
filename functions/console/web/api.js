// Calling Keyward. The credential travels only in a header.

import { begin, customersBrand, isSession, isSignedIn, isStaff, signOut, storedCredential } from "./session.js";
import { plainly } from "./words.js";

/** @import {Query} from "./types.js" */

/** The API's address, with no slash at the end. */
export const BASE = new URL(".", location.href).href.slice(0, -1);

export class Refusal extends Error {
  /** @param {string} message @param {number} status */
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

/** Also reads the session again, after a change to tiers or settings. @param {string} [credential] */
export async function signIn(credential = storedCredential() ?? "") {
  begin(await call("GET /v1/console/session", { credential }), credential);
}

/**
 * @template Data
 * @param {string} request Such as `GET /api/keys`.
 * @param {{query?: Query, body?: object, credential?: string, once?: string}} [options] `once` is an idempotency key.
 * @returns {Promise<Data>}
 */
export async function call(request, { query = {}, body, credential, once } = {}) {
  const [method, path] = request.split(" ");
  const search = new URLSearchParams(Object.entries(query).flatMap(([name, value]) => (value ? [[name, value]] : [])));
  const key = credential ?? storedCredential() ?? "";
  if (/[^!-~]/.test(key)) throw new Error("A key holds no spaces or accented letters. Copy it again.");
  const headers = { "X-API-Key": key, "Content-Type": "application/json", ...(once && { "Idempotency-Key": once }) };
  const response = await fetch(`${BASE}${path}?${search}`, { method, headers, body: JSON.stringify(body), credentials: "omit" })
    .catch(() => Promise.reject(new Error("The server could not be reached. Check your connection.")));
  const answer = await response.json().catch(() => ({}));
  if (response.ok) return answer.data;
  // Any of the three error styles, or the gateway's own.
  const said = answer.detail ?? (answer.error ?? answer.errors?.[0] ?? answer).message ?? `The answer was ${response.status}.`;
  const message = customersBrand() ? plainly(said) : said;
  if (response.status === 401 && !credential && isSignedIn()) signOut(isSession() ? "Your session has ended." : message);
  throw new Refusal(message, response.status);
}

/** Staff and customers reach a key by different routes. @param {string} id */
export const keyPath = (id) => `${isStaff() ? "/api/keys" : "/v1/auth/api-keys"}/${encodeURIComponent(id)}`;

/** @param {string} id */
export const tenantPath = (id) => `/api/tenants/${encodeURIComponent(id)}`;
