// Finding the client's key, its IP address and its origin in a request, as Keyward itself does.

import { address, network } from "./addresses.js";
import { ownRefusal } from "./gate.js";

/** @typedef {(name: string) => string} Header It gives a header's values, joined by commas. */
/** @import {Address} from "./addresses.js" */

/** Stands for the peer of a connection that has no IP address. */
export const UNIX_SOCKET = "unix";
const PRIVATE = ["10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "100.64.0.0/10", "127.0.0.0/8", "169.254.0.0/16", "::1", "fc00::/7", "fe80::/10"].map(network);
// A URL's scheme, and its host and port, without the login that may stand between them.
const URL_START = /^([a-z][a-z0-9+.-]*:\/\/)(?:[^/?#\\]*@)?([^/?#\\@]+)(?:[/?#\\]|$)/i;

export class Reader {
  #trustsUnix;
  #proxies;
  #schemes;
  #queryKeys;
  #report;
  #hasWarned = false;

  /** @param {string[]} trustedProxies @param {string[]} authSchemes @param {boolean} queryKeys @param {(message: string) => void} report */
  constructor(trustedProxies, authSchemes, queryKeys, report) {
    if (typeof queryKeys !== "boolean") throw new TypeError("queryKeys must be true or false");
    if (!Array.isArray(trustedProxies) || !trustedProxies.every((proxy) => typeof proxy === "string")) {
      throw new TypeError("trustedProxies must be a list of IP addresses and CIDR ranges");
    }
    const entries = trustedProxies.map((proxy) => proxy.trim()).filter(Boolean);
    this.#trustsUnix = entries.includes(UNIX_SOCKET);
    this.#proxies = entries.filter((proxy) => proxy !== UNIX_SOCKET).map(network);
    this.#queryKeys = queryKeys;
    this.#report = report;
    this.#schemes = ["bearer", ...authSchemes];
    if (!authSchemes.every((scheme) => ["api-key", "basic"].includes(scheme))) throw new TypeError("authSchemes can hold only api-key and basic");
  }

  /**
   * X-API-Key and Bearer come first, then the query, then other schemes.
   * Any page can make a browser send a key in a URL, so Keyward is told, and locks such failures out apart from others.
   * @param {Header} header @param {string} url The request's, whole or from its path on. @returns {{key?: string, inQuery?: true}}
   */
  key(header, url) {
    const [own, [, scheme = "", rest = ""]] = [header("x-api-key").trim(), header("authorization").trim().match(/^(\S+) +(.*)$/) ?? []];
    const queried = this.#queryKeys && !own && scheme.toLowerCase() !== "bearer" && inQuery(url);
    if (queried) return { key: queried, inQuery: true };
    if (own || !this.#schemes.includes(scheme.toLowerCase())) return { key: own || undefined };
    if (scheme.toLowerCase() !== "basic") return { key: rest };
    try {
      return { key: atob(rest).match(/^([^:]+):?$/)?.[1] };
    } catch {
      return {};
    }
  }

  /** The right-most entry of X-Forwarded-For that is not a trusted proxy, if the peer is one. @param {?string | undefined} peer @param {Header} header */
  ip(peer, header) {
    const hops = header("x-forwarded-for").split(",").map((hop) => hop.trim()).filter(Boolean);
    let client = address(peer ?? "");
    const isTrusted = () => (client ? isIn(this.#proxies, client) : peer === UNIX_SOCKET && this.#trustsUnix);
    while (hops.length && isTrusted()) {
      client = address(hops.pop() ?? "");
      if (!client) throw ownRefusal(400, "VALIDATION_FAILED", "X-Forwarded-For holds something that is not an IP address.");
    }
    if (hops.length && !this.#hasWarned && (client || peer === UNIX_SOCKET)) this.#warnOfProxy(client, hops);
    return client?.text;
  }

  /** @param {Address | undefined} sender @param {string[]} ignored */
  #warnOfProxy(sender, ignored) {
    // A platform that has read the header itself gives one of its entries as the peer.
    if (sender && (!isIn(PRIVATE, sender) || ignored.includes(sender.text))) return;
    this.#hasWarned = true;
    this.#report(
      `X-Forwarded-For from ${sender?.text ?? "a Unix socket"} is ignored. If that is your proxy, add "${sender?.text ?? UNIX_SOCKET}" to trustedProxies. ` +
        "Until then, allowlists and lockouts cannot tell its clients apart.",
    );
  }
}

/** The Origin header, or else the origin of the Referer: a browser sends no Origin for an image or a same-origin GET. @param {Header} header */
export const originOf = (header) => header("origin").trim() || header("referer").trim().match(URL_START)?.slice(1).join("");

/** Several keys are joined by commas, which Keyward refuses. @param {string} url */
const inQuery = (url) => new URLSearchParams(url.match(/^[^?#]*(\?[^#]*)/)?.[1]).getAll("api_key").filter(Boolean).join();

/** @param {string[]} networks @param {Address} client */
const isIn = (networks, client) => networks.some((start) => client.bits.startsWith(start));
