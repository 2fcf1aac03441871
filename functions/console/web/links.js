// Links to customers and keys, for records that hold only their ids. Each gains its name once that has been read.

import { call, readKey } from "./api.js";
import { h } from "./dom.js";

/** @import {KeyDetails, TenantRecord} from "./openapi.d.ts" */

/** @type {Map<string, Promise<string>>} */
const names = new Map();
for (const event of ["hashchange", "signedout"]) addEventListener(event, () => names.clear());

/** @param {Pick<TenantRecord, "id" | "name" | "erasure">} tenant */
export const tenantName = (tenant) =>
  tenant.name ?? (tenant.id === "ten_admin" ? "Admins" : tenant.erasure ? "Erased customer" : "Unnamed customer");

/** @param {KeyDetails} key */
export const keyName = (key) => key.name ?? "Unnamed key";

/** @param {string} id */
export const shortId = (id) => h("code", { title: id }, id.length > 14 ? `${id.slice(0, 12)}…` : id);

/** @param {string} section @param {string} id @param {() => Promise<string>} read */
function link(section, id, read) {
  const element = h("a", { href: `#/${section}/${id}`, class: "quiet", "aria-busy": "true" }, shortId(id));
  if (!names.has(id)) names.set(id, read());
  names.get(id)?.then((name) => element.replaceChildren(name), () => element.removeAttribute("href")).finally(() =>
    element.removeAttribute("aria-busy")
  );
  return element;
}

/** @param {string} id */
export const tenantLink = (id) =>
  link("tenants", id, async () => tenantName(await call("GET /api/tenants/{id}", { id })));

/** @param {string} id */
export const keyLink = (id) => link("keys", id, async () => keyName(await readKey(id)));

/** A link to a page of the operator's own. @param {string | null | undefined} url @param {string} text @param {string} [classes] */
export const outsideLink = (url, text, classes) =>
  url && /^https?:\/\//i.test(url) && h("a", { href: url, rel: "noreferrer", class: classes }, text);
