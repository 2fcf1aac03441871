// A protected resource (RFC 9728): the document that leads OAuth clients to Keyward, and the challenges that point to it.

/** @import * as Api from "./types.d.ts" */

// No login, query or fragment, and nothing that would end a quoted string in a header.
const PLAIN_URL = /^(https?:\/\/[\w.:[\]-]+)(\/[\w.~%!$&'()*+,;=:@/-]*)?$/;
const SCOPE = /^[!#-[\]-~]+$/;
const HEADERS = { "content-type": "application/json", "access-control-allow-origin": "*", "access-control-allow-headers": "*" };

/** @implements {Api.ProtectedResource} */
export class Resource {
  #documentUrl;
  #scopes;

  /** @param {string} url @param {string} issuer @param {string[]} scopes */
  constructor(url, issuer, scopes) {
    const [, origin, path = ""] = checkedUrl("resource", url).match(PLAIN_URL) ?? [];
    this.url = url;
    this.path = `/.well-known/oauth-protected-resource${path === "/" ? "" : path}`;
    this.#documentUrl = origin + this.path;
    this.#scopes = checkedScopes(scopes);
    this.document = {
      resource: url,
      authorization_servers: [checkedUrl("issuer", issuer).replace(/\/+$/, "")],
      bearer_methods_supported: ["header"],
      ...(this.#scopes.length > 0 && { scopes_supported: [...this.#scopes] }),
    };
  }

  /** @type {Api.ProtectedResource["express"]} */
  express = (_request, response) => {
    Object.entries(HEADERS).forEach(([name, value]) => response.setHeader(name, value));
    response.end(JSON.stringify(this.document));
  };

  /** @type {Api.ProtectedResource["fetch"]} */
  fetch = () => new Response(JSON.stringify(this.document), { headers: HEADERS });

  /**
   * The WWW-Authenticate header for a refusal, if it needs one. It names the document's scopes too, since an older client asks only for those in the challenge.
   * @param {{status: number, code: string}} refusal @param {string[]} needed @returns {Record<string, string>}
   */
  challenge({ status, code }, needed) {
    if (status !== 401 && code !== "INSUFFICIENT_SCOPE") return {};
    const error = status !== 401 ? "insufficient_scope" : code !== "API_KEY_MISSING" && "invalid_token";
    const fields = { error, resource_metadata: this.#documentUrl, scope: [...new Set([...this.#scopes, ...needed])].join(" ") };
    return { "www-authenticate": `Bearer ${Object.entries(fields).filter(([, value]) => value).map(([name, value]) => `${name}="${value}"`).join(", ")}` };
  }
}

/** @param {string} name @param {unknown} url */
export function checkedUrl(name, url) {
  if (typeof url !== "string" || !PLAIN_URL.test(url)) throw new TypeError(`${name} must be a URL with no query, such as https://api.example.com/mcp`);
  return url;
}

/** @param {string[]} scopes */
export function checkedScopes(scopes) {
  if (!Array.isArray(scopes) || !scopes.every((scope) => typeof scope === "string" && SCOPE.test(scope))) {
    throw new TypeError("scopes must be a list of scopes, with no spaces or quotes in them");
  }
  return [...new Set(scopes)];
}
