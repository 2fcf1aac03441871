// The gate in front of an Express handler, and in front of one that takes a Request.

import { Refused } from "./gate.js";
import { originOf, UNIX_SOCKET } from "./presented.js";

/** @import {Caller, NodeRequest, NodeResponse} from "./types.d.ts" */
/** @import {Outcome} from "./charge.js" */
/** @import {Gate} from "./gate.js" */
/** @import {Reader} from "./presented.js" */
/** @import {Question} from "./rule.js" */

const HANDLER_PATIENCE_MS = 60_000;
const EXPOSE = "access-control-expose-headers";
const ALWAYS_READABLE = ["content-type", "cache-control"];

/** @template {NodeRequest} Incoming @param {Gate} gate @param {Reader} reader @param {Question<Incoming>} question */
export function forExpress(gate, reader, question) {
  /** Whether the handler is to run. @param {Incoming} request @param {NodeResponse} response */
  async function check(request, response) {
    // A closed socket has forgotten its address, and nobody waits for the answer.
    // A TCP socket that was reset forgets it sooner, and must not pass for a Unix socket.
    if (request.socket.destroyed || (request.socket.localPort && !request.socket.remoteAddress)) return false;
    const peer = request.socket.remoteAddress ?? UNIX_SOCKET;
    const asked = await question.about(request);
    if (request.socket.destroyed) return false;
    /** @param {string} name */
    const header = (name) => String(request.headers[name] ?? "");
    /** @param {Record<string, string>} headers */
    const set = (headers) =>
      Object.entries(exposed(headers, header, response.getHeader?.(EXPOSE))).forEach(([name, value]) => response.setHeader(name, value));
    const route = asked.route ?? routeOf(request);
    try {
      const [ip, presented] = [reader.ip(peer, header), reader.key(header, request.originalUrl ?? request.url ?? "")];
      const { caller, charge } = await gate.verify({ ...asked, ...presented, route, ip, origin: originOf(header) }, question.policy);
      if (request.socket.destroyed || !question.awaitsTheEnd) charge.end();
      // Other middleware, such as a time-out, has answered while the check was out.
      else if (response.writableEnded) charge.end(answerOf(request, response));
      else endOf(request, response, question.isEstimate).then((outcome) => charge.end(outcome));
      set(caller.headers);
      request.keyward = caller;
      return !request.socket.destroyed;
    } catch (error) {
      if (!(error instanceof Refused)) throw error;
      response.statusCode = error.status;
      set(question.headersOf(error));
      response.end(error.body);
      return false;
    }
  }

  /** @param {Incoming} request @param {NodeResponse} response @param {(error?: unknown) => void} next */
  return (request, response, next) => void check(request, response).then((passed) => passed && next(), next);
}

/** The route's template, after the path at which its router is mounted. @param {NodeRequest} request */
function routeOf({ method, baseUrl = "", route }) {
  const path = baseUrl + (typeof route?.path === "string" && !(baseUrl && route.path === "/") ? route.path : "");
  return path ? `${method} ${path}` : undefined;
}

/**
 * The headers, and for a request from a page, one more that lets it read them. Which origins are allowed is for the application's CORS middleware to say.
 * @param {Record<string, string>} headers @param {(name: string) => string} header @param {unknown} [exposedAlready]
 */
function exposed(headers, header, exposedAlready) {
  const names = Object.keys(headers).filter((name) => !ALWAYS_READABLE.includes(name));
  if (!names.length || !header("origin")) return headers;
  return { ...headers, [EXPOSE]: [exposedAlready || [], names].flat().join(", ") };
}

/**
 * How the response ends. If the client drops before the answer has begun, the handler is still at work, and gets time to report.
 * @param {NodeRequest} request @param {NodeResponse} response @param {boolean} mayReport @returns {Promise<Outcome>}
 */
function endOf(request, response, mayReport) {
  const { socket } = request;
  return new Promise((resolve) => {
    // A request that waits behind another on its connection hears nothing when that closes.
    const closed = () => {
      socket.off("close", closed);
      response.off("close", closed);
      // `pipeline` destroys the response with the handler's error. Express destroys the socket, with none.
      const hasFailed = response.errored || (response.headersSent && socket.readableEnded === false && !socket.errored);
      const wasDropped = !hasFailed && !response.writableEnded;
      if (response.headersSent) return resolve({ ...answerOf(request, response), wasDropped });
      if (hasFailed) return resolve({ status: 500 });
      if (!mayReport) return resolve({ wasDropped });
      const [timer, end] = [setTimeout(resolve, HANDLER_PATIENCE_MS, { wasDropped }), response.end];
      response.end = (...parts) => {
        clearTimeout(timer);
        resolve({ wasDropped });
        return end.apply(response, parts);
      };
    };
    socket.once("close", closed);
    response.once("close", closed);
  });
}

/** @param {NodeRequest} request @param {NodeResponse} response @returns {Outcome} */
function answerOf(request, response) {
  return { status: response.statusCode, url: request.originalUrl ?? request.url, host: request.headers.host, location: response.getHeader?.("location") };
}

/**
 * @template {Request} Incoming
 * @template {unknown[]} Rest
 * @param {Gate} gate @param {Reader} reader @param {Question<Incoming>} question
 * @param {((request: Incoming, ...rest: Rest) => ?string | undefined) | undefined} ip
 * @param {(request: Incoming, caller: Caller, ...rest: Rest) => Response | Promise<Response>} handler
 * @returns {(request: Incoming, ...rest: Rest) => Promise<Response>}
 */
export function forFetch(gate, reader, question, ip, handler) {
  if (typeof handler !== "function") throw new TypeError("guard takes a rule, and then the handler");
  return async (request, ...rest) => {
    /** @param {string} name */
    const header = (name) => request.headers.get(name) ?? "";
    const peer = ip ? ip(request, ...rest) : /** @type {{remoteAddr?: {hostname?: string}} | undefined} */ (rest[0])?.remoteAddr?.hostname;
    const asked = await question.about(request);
    let admission;
    try {
      admission = await gate.verify({ ...asked, ip: reader.ip(peer, header), ...reader.key(header, request.url), origin: originOf(header) }, question.policy);
    } catch (error) {
      if (!(error instanceof Refused)) throw error;
      return new Response(error.body, { status: error.status, headers: exposed(question.headersOf(error), header) });
    }
    const { caller, charge } = admission;
    const dropped = question.awaitsTheEnd ? request.signal : undefined;
    /** @param {Outcome & {status: number}} answer @returns {Promise<Outcome>} */
    const unlessHungUp = async (answer) => (dropped && (dropped.aborted || (answer.status >= 300 && await wasCutShort(request))) ? { wasDropped: true } : answer);
    try {
      const response = await handler(request, caller, ...rest);
      // `Response.error()` has the status 0.
      const outcome = await unlessHungUp({ status: response.status || 500, url: request.url, location: response.headers.get("location") });
      const streams = question.isEstimate && response.body && request.method !== "HEAD" && !outcome.wasDropped;
      if (!streams) await charge.end(outcome);
      // A WebSocket's upgrade cannot be copied.
      if (response.status < 200) return response;
      const copy = new Response(streams ? settling(response.body, (wasDropped) => charge.end({ ...outcome, wasDropped }), request.signal) : response.body, response);
      Object.entries(exposed(caller.headers, header, copy.headers.get(EXPOSE))).forEach(([name, value]) => copy.headers.set(name, value));
      return copy;
    } catch (error) {
      await charge.end(await unlessHungUp({ status: 500 }));
      throw error;
    }
  };
}

/** Whether reading the request's body failed. Deno aborts no signal for a client that hangs up during an upload. @param {Request} request */
async function wasCutShort(request) {
  /** @typedef {{promises: {finished: (stream: ReadableStream) => Promise<void>}}} Streams */
  const { process } = /** @type {{process?: {getBuiltinModule?: (name: string) => Streams | undefined}}} */ (globalThis);
  if (!request.bodyUsed || !request.body) return false;
  try {
    // No web API tells the state of a stream that the handler has locked.
    await Promise.race([process?.getBuiltinModule?.("node:stream")?.promises.finished(request.body), new Promise((wake) => setTimeout(wake))]);
    return false;
  } catch (error) {
    // A runtime that cannot look into a web stream refuses it as an argument.
    return /** @type {{code?: string} | undefined} */ (error)?.code !== "ERR_INVALID_ARG_TYPE";
  }
}

/**
 * The same bytes. It settles before it ends, since a serverless platform may freeze the process after that.
 * @param {ReadableStream<Uint8Array>} body @param {(wasDropped: boolean) => Promise<void>} end @param {AbortSignal} dropped
 */
function settling(body, end, dropped) {
  const source = body.getReader();
  let wasDropped = false;
  const settle = () => end(wasDropped);
  /** The handler may report once more as its stream is cancelled. @param {unknown} reason */
  const cancel = (reason) => {
    wasDropped = true;
    return source.cancel(reason).then(settle, settle);
  };
  dropped.addEventListener("abort", () => cancel(dropped.reason), { once: true });
  return new ReadableStream({
    async pull(controller) {
      const { done, value } = await source.read().catch((error) => settle().then(() => Promise.reject(error)));
      if (!done) return controller.enqueue(value);
      await settle();
      controller.close();
    },
    cancel,
  }, { highWaterMark: 0 });
}
