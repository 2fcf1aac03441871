/** `url` and `key` default to KEYWARD_URL and KEYWARD_KEY. */
export interface Options extends Policy {
  url?: string;
  /** An admin key with the backend role. To check keys only, one with `keys:verify` is enough. */
  key?: string;
  /** How long a check of a key may take: 5,000 unless given. */
  timeoutMs?: number;
  /** How many checks or batches of them may be in flight at once, and how many other calls: 100 unless given. */
  maxConnections?: number;
  /** Whether checks that wait at the same time go out together, in one batch each 20 ms: true unless given, except on Cloudflare Workers. */
  gather?: boolean;
  /** IP addresses and CIDR ranges whose X-Forwarded-For counts. `"unix"` trusts a Unix socket. */
  trustedProxies?: string[];
  /** Authorization schemes that carry a key, besides Bearer. */
  authSchemes?: ("api-key" | "basic")[];
  /** Whether a request that has no key in its headers may send one as `?api_key=`: false unless given. */
  queryKeys?: boolean;
  /** Told why a request got 503, or a settlement or a refund was given up, and once, that a proxy seems to be missing from `trustedProxies`. The default is `console.error`. */
  onError?: (error: KeywardError) => void;
}

/** Which requests are paid for. A rule's replace the client's. */
export interface Policy {
  /**
   * `"all"`, unless given. `"served"` refunds a 5xx, a handler that throws before its response has begun, and a redirect that only moves a slash.
   * `"success"` refunds everything from 300 up.
   */
  charge?: "all" | "served" | "success";
  /** What a client pays if it hangs up before any cost was reported: `"zero"`, unless given. */
  unreported?: "zero" | "estimate";
}

/** What a route asks of its caller. */
export interface Rule extends Policy {
  /** The key needs all of them. */
  scopes?: string[];
  /** The key's plan must have it. */
  feature?: string;
  /** In credits: 1 unless given. */
  cost?: number;
  /** In place of `cost`: it is charged at first, and replaced by what the handler reports. */
  estimate?: number;
  /** Lets in a client with no key, where the public tier is on. */
  public?: boolean;
  /** The route's name in the audit log and in its charges, such as `GET /orders/:id`. */
  route?: string;
  /** Labels the charge, with a model or a project, say. The customer sees it too. It is cut to 64 bytes. */
  tag?: string;
  /** The id of the key of a caller whom you have authenticated yourself. Any key in the request is then ignored. It needs the role backend or owner. */
  keyId?: string | null;
  /** With `false` nothing is charged, and the request counts only against the key's rate limit. It cannot go with `estimate`. */
  count?: boolean;
  /** Your API's URL. A token that is bound to a resource passes only a rule that names it. With a `ProtectedResource`, refusals also carry its challenge. */
  resource?: string | ProtectedResource;
}

/** An API that OAuth clients, such as MCP's, connect to through Keyward (RFC 9728). */
export interface ProtectedResource {
  readonly url: string;
  /** Where to serve `document`, from the root of the API's host. */
  readonly path: string;
  readonly document: { resource: string; authorization_servers: string[]; bearer_methods_supported: string[]; scopes_supported?: string[] };
  /** An Express handler that serves the document to any origin. */
  readonly express: (request: unknown, response: NodeResponse) => void;
  /** The same, as a `Response`. */
  readonly fetch: () => Response;
}

/** A rule whose cost, estimate, tag and key id may be functions of the request. They run before the key is checked. To read a `Request`'s body, clone it. */
export type RuleFor<Incoming> = Omit<Rule, "cost" | "estimate" | "tag" | "keyId"> & {
  cost?: number | ((request: Incoming) => number | Promise<number>);
  estimate?: number | ((request: Incoming) => number | Promise<number>);
  tag?: string | ((request: Incoming) => string | null | undefined | Promise<string | null | undefined>);
  /** If it gives no id, the request's own key is checked. */
  keyId?: string | null | ((request: Incoming) => string | null | undefined | Promise<string | null | undefined>);
};

/** Whoever was let in. On the public tier the ids are `null`. */
export interface Caller {
  keyId: string | null;
  tenantId: string | null;
  externalId: string | null;
  tier: string | null;
  scopes: string[];
  features: string[];
  metadata: Record<string, unknown> | null;
  /** If it is not `null`, keep this caller out of the other subaccounts. */
  subaccount: number | null;
  limits: Limit[];
  /** The rate-limit headers for the response. */
  headers: Record<string, string>;
  /** Says what the request has cost so far, in all. The last figure replaces the estimate when the response ends. */
  report(cost: number): void;
  /** The id of this request's charge. A rule with `count: false` makes none, and Keyward 0.2.0 gives none. */
  chargeId: string | null;
  /** `null` unless the caller sent a token in place of a key. */
  token: Token | null;
  /** Takes this request off the bill when its response ends, or now if it has ended. */
  refund(): void;
}

/** Times in records are Unix milliseconds. */
export interface Tenant {
  id: string;
  name: string | null;
  tier: string;
  externalId: string | null;
  disabled: boolean;
  grantableScopes: string[];
  ipAllowlist: string[];
  metadata: Record<string, unknown> | null;
  billingDay: number;
  limits: Record<string, number>;
  /** Its guarded requests get a 402. */
  paymentRequired: boolean;
  nextTier: NextTier | null;
  expiresAt: number | null;
  createdAt: number | null;
}

/** A move to another tier that is still to come. */
export interface NextTier {
  tier: string;
  at: number;
}

/** Asks for a move to another tier, at a later time. */
export interface NextTierChange {
  tier: string;
  /** Unix milliseconds, or the end of the current billing period. */
  at: number | "periodEnd";
}

export interface Key {
  id: string;
  /** Masked, except when it has just been issued. */
  key: string;
  prefix: string;
  name: string | null;
  tenantId: string;
  tier: string;
  scopes: string[];
  ipAllowlist: string[];
  metadata: Record<string, unknown> | null;
  status: string;
  createdAt: number | null;
  expiresAt: number | null;
  lastUsedAt: number | null;
  /** Only a public key has them. */
  allowedOrigins?: string[];
}

export interface IssuedKey extends Key {
  webhookSecret: string | null;
}

export interface NewKey {
  name?: string;
  /** Left out, the key has its plan's. */
  scopes?: string[];
  ipAllowlist?: string[];
  expiresAt?: number;
  metadata?: Record<string, unknown>;
  /** Makes the key public, for good: it may stand in a web page, and works only from these origins. */
  allowedOrigins?: string[];
}

export interface NewToken {
  /** Left out, the token has its key's. */
  scopes?: string[];
  /** In seconds, from 10 to 3,600: 900 unless given. */
  expiresIn?: number;
  /** Names the end user, in up to 64 bytes. It is the tag of each charge that has no other. */
  subject?: string;
  /** Each is exact, or like `https://*.example.com`. */
  allowedOrigins?: string[];
  /** The most that the token can spend. */
  credits?: number;
}

export interface IssuedToken {
  token: string;
  expiresAt: number;
}

/** What a verdict says of the token that a caller sent. */
export interface Token {
  expiresAt: number;
  subject: string | null;
  /** Only the token of a connected application has it. */
  connectionId?: string;
}

export interface NewCustomer {
  name?: string;
  tier?: string;
  /** The end of a trial. */
  expiresAt?: number;
  /** The day on which its months start: 1 unless given. */
  billingDay?: number;
  /** For a trial that falls back to another plan. */
  nextTier?: NextTierChange;
}

/** A field that is left out is kept, and `null` clears it. */
export interface CustomerChanges {
  name?: string | null;
  tier?: string | null;
  externalId?: string | null;
  /** The end of a trial. */
  expiresAt?: number | null;
  billingDay?: number | null;
  /** The customer's own `max` for some of its plan's limits, by name. */
  limits?: Record<string, number> | null;
  metadata?: Record<string, unknown> | null;
  ipAllowlist?: string[] | null;
  grantableScopes?: string[] | null;
  disabled?: boolean;
  /** While it is set, guards answer 402. */
  paymentRequired?: boolean;
  /** `null` cancels a move that is still to come. */
  nextTier?: NextTierChange | null;
  /** Starts a fresh month now. */
  restartPeriod?: boolean;
}

export interface Tally {
  total: number;
  /** `false` if counting was cut short, so there may be more. */
  complete: boolean;
  kinds: Record<string, number>;
  tenantCount: number;
  tenants: TenantTally[];
  examples: Tallied[];
}

export interface TenantTally {
  tenantId: string;
  total: number;
  kinds: Record<string, number>;
}

export interface Tallied {
  id: string;
  kind: string;
  tenantId: string;
}

export interface Revocation {
  deleted: boolean;
  /** The nearest key that replaced it and still works. */
  successorId?: string;
  predecessorIds?: string[];
  stillWorking?: Tally;
  wouldEnd?: Tally;
}

export interface Limit {
  name: string;
  per: string;
  unit: string;
  max: number;
  used: number;
  remaining: number;
  resetsAt: number | null;
  /** Only on a prepaid limit: the credits left in packs. `remaining` includes them, and `used` omits what they paid. */
  prepaid?: number;
}

export interface Pack {
  id: string;
  /** What it held at first. */
  credits: number;
  remaining: number;
  expiresAt: number | null;
  reference: string;
  createdAt: number;
}

export interface Withdrawal extends Pack {
  /** The credits that were left in it. */
  withdrawn: number;
}

export interface Figures {
  requests: number;
  credits: number;
}

export interface DayUsage extends Figures {
  day: string;
  features: Record<string, Figures>;
  final: boolean;
}

export interface KeyUsage extends Figures {
  keyId: string;
}

export interface TenantUsage extends Figures {
  tenantId: string;
  externalId: string | null;
  name: string | null;
  tier: string | null;
}

export interface Usage {
  from: string;
  to: string;
  total: Figures;
  days: DayUsage[];
  keys: KeyUsage[];
}

export interface Event {
  id: string;
  type: string;
  createdAt: number;
}

/** The record of one request. */
export interface Charge {
  chargeId: string;
  at: number;
  /** The day on which it was booked. */
  day: string;
  keyId: string;
  route: string | null;
  feature: string | null;
  tag: string | null;
  ip: string | null;
  /** What it costs now. */
  credits: number;
  estimate: number | null;
  refunded: boolean;
  /** What its refund reported. */
  status: number | null;
}

export interface ChargeFilters extends Days {
  keyId?: string;
  route?: string;
  tag?: string;
  ip?: string;
  chargeId?: string;
}

export interface ChargeFigures extends Figures {
  /** How many more requests were refunded. */
  refunded: number;
}

export interface ChargeGroup extends ChargeFigures {
  value: string | number | null;
}

export interface ChargeSummary {
  from: string;
  to: string;
  groups: ChargeGroup[];
  other: ChargeFigures;
  adjustments: Figures;
  unlisted: Figures;
}

/** A verdict's receipt; or a charge's id, its key, and how long ago its check began. `status` is what the client was answered. */
export type Refundable = ({ receipt: string } | ({ chargeId: string; secondsAgo: number } & ({ key: string } | { keyId: string }))) & { status?: number };

export interface Refund {
  chargeId: string;
  /** What was given back, or `null` if Keyward does it later. */
  credits: number | null;
}

export interface Adjustment extends Figures {
  id: string;
  at: number;
  day: string;
  reason: string;
  reference: string;
  createdBy: string | null;
}

/** One billing period. */
export interface Statement {
  id: string;
  from: number;
  to: number;
  /** The tier that the customer was on at the end. */
  tier: string;
  /** A final statement never changes. */
  final: boolean;
  /** The tier's monthly limits. */
  limits: StatementLimit[];
  /** The credits that packs paid. */
  prepaid: number;
  adjustments: Figures;
}

export interface StatementLimit {
  name: string;
  unit: string;
  /** With the period's grants. */
  max: number;
  /** What packs paid for is not in it. */
  used: number;
  /** How far `used` is above `max`. */
  overage: number;
}

/** UTC days, such as `2027-01-31`. Both are included. */
export interface Days {
  from?: string;
  to?: string;
}

/** With your own value, such as a payment's id, the write cannot happen twice within 24 hours. */
export interface Once {
  idempotencyKey?: string;
}

/** As much of Node's request as the middleware uses. */
export interface NodeRequest {
  method?: string;
  url?: string;
  originalUrl?: string;
  baseUrl?: string;
  headers: Record<string, string | string[] | undefined>;
  socket: Closing & { remoteAddress?: string; localPort?: number; destroyed?: boolean; readableEnded?: boolean; errored?: unknown };
  route?: { path?: unknown };
  /** The middleware sets a whole `Caller`. A request that you make yourself need not have its newer members. */
  keyward?: Omit<Caller, "chargeId" | "refund" | "token"> & Partial<Caller>;
}

/** As much of Node's response as the middleware uses. */
export interface NodeResponse extends Closing {
  statusCode: number;
  headersSent: boolean;
  writableEnded?: boolean;
  errored?: unknown;
  getHeader?(name: string): unknown;
  setHeader(name: string, value: string): unknown;
  end(body: string): unknown;
}

interface Closing {
  off(event: "close", listener: () => void): unknown;
  once(event: "close", listener: () => void): unknown;
}

/** A call that failed. */
export class KeywardError extends Error {
  /** 0 if no answer came. The call may then have been carried out. */
  status: number;
  code: string | undefined;
  details: unknown;
}

/** The response to send in place of the handler's. */
export class Refused extends Error {
  status: number;
  code: string;
  body: string;
  headers: Record<string, string>;
}

/** Make one and keep it. */
export class Keyward {
  constructor(options?: Options);

  /** Middleware for Express and Connect. The handler finds the caller in `request.keyward`. */
  express<Incoming extends NodeRequest = NodeRequest>(rule?: RuleFor<Incoming>): (request: Incoming, response: NodeResponse, next: (error?: unknown) => void) => void;

  /**
   * Wraps a handler that takes a `Request`. Such a request has no socket, so `ip` says where it came from;
   * under `Deno.serve` that is known. Without an IP address, a key with an allowlist is refused and there is no lockout.
   */
  guard<Incoming extends Request, Rest extends unknown[]>(
    rule: RuleFor<Incoming> & { ip?: (request: Incoming, ...rest: Rest) => string | null | undefined },
    handler: (request: Incoming, caller: Caller, ...rest: Rest) => Response | Promise<Response>,
  ): (request: Incoming, ...rest: Rest) => Promise<Response>;

  /**
   * Runs `work` for a key or a token that passes, and throws `Refused` otherwise. However `work` ends, the charge is then settled or refunded, if that is due.
   * `origin` is that of the web page that sent the request.
   */
  admit<T>(key: string | null | undefined, rule: Rule & { ip?: string; origin?: string | null }, work: (caller: Caller) => T | Promise<T>): Promise<T>;

  /** Describes your API at `url`, for a rule's `resource`. `scopes` are those that clients ask for. `issuer` is Keyward's public URL, if that is not this client's. */
  protectedResource(url: string, options?: { scopes?: string[]; issuer?: string }): ProtectedResource;

  /** Sends the settlements and refunds that are queued, and reports those that fail. Await it before `process.exit`. */
  close(): Promise<void>;

  /** The tenant that has your own id for the customer, if there is one. */
  findCustomer(externalId: string): Promise<Tenant | null>;
  /** `fields` apply only to a new customer. Two servers that race get the same one. */
  findOrCreateCustomer(externalId: string, fields?: NewCustomer): Promise<Tenant>;
  /**
   * With `restartPeriod`, a fresh month starts now. Only a move to another tier clears a trial's end.
   *
   * With `at`, the customer moves then, and the result's `nextTier` says so. It cannot go with `restartPeriod`.
   */
  changePlan(tenantId: string, tier: string, options?: Once & { restartPeriod?: boolean; at?: NextTierChange["at"] }): Promise<Tenant>;
  /** Sets the fields that you give, and clears those given as `null`. */
  updateCustomer(tenantId: string, changes: CustomerChanges & Once): Promise<Tenant>;
  /** Show the result's `key` to the customer: it is never given again. */
  issueKey(tenantId: string, fields?: NewKey): Promise<IssuedKey>;
  /** A short-lived token that stands for a customer's `key`. The call is made with `key`, so it needs no admin key. */
  createToken(key: string, fields?: NewToken): Promise<IssuedToken>;
  /**
   * The key is refused from its next request. The result names a successor, or anything that it made, that still works.
   *
   * `successors` also revokes the keys that replaced it. `cascade` also revokes all that they made, or with `since` what
   * they made from that time on. `dryRun` changes nothing, and counts what would end.
   */
  revokeKey(keyId: string, options?: { cascade?: boolean; successors?: boolean; since?: number; dryRun?: boolean }): Promise<Revocation>;
  /** Tops up a limit. Pass a payment's id as `reference`, and for 400 days it cannot be granted twice. */
  grant(tenantId: string, limit: string, amount: number, options?: Once & { reference?: string }): Promise<Limit[]>;
  /** What the customer has used and has left, up to its last request. */
  limits(tenantId: string): Promise<Limit[]>;
  /**
   * A URL that signs the customer in to the portal, once, within 5 minutes. With the `challenge` that your `loginUrl` was given, it opens only the page that connects an application.
   * `user` is your name for the person, which the audit log records. With `readOnly`, they can change nothing.
   */
  portalLink(tenantId: string, options?: { challenge?: string; user?: string; readOnly?: boolean }): Promise<string>;
  /** Use by day and by key. The default is the current billing period. */
  usage(tenantId: string, days?: Days): Promise<Usage>;
  /** Sends an event to the customer's webhooks, or only to those that have `scope`. */
  publish(tenantId: string, type: string, data: unknown, options?: Once & { scope?: string }): Promise<Event>;
  /**
   * The totals of a customer's charges, in groups. If Keyward answers in parts, they are all fetched and added up.
   * The total is exact, but a group that missed the largest 100 of one part has that share counted under `other`.
   */
  chargeSummary(tenantId: string, by: "route" | "tag" | "key" | "ip" | "hour" | "status", filters?: ChargeFilters): Promise<ChargeSummary>;
  /** Takes a request off the bill, within an hour of its check. By id, Keyward does it within two minutes. */
  refund(charge: Refundable): Promise<Refund>;
  /** Corrects a customer's bill, today. A negative amount takes off. The same `reference` again changes nothing. */
  adjust(tenantId: string, credits: number, fields: { reason: string; reference: string; requests?: number }): Promise<Adjustment>;
  /** Gives a customer prepaid credits. Pass a payment's id as `reference`: the same one again changes nothing. */
  addPack(tenantId: string, credits: number, fields: { reference: string; expiresAt?: number }): Promise<Pack>;
  /** A customer's packs that have neither expired nor been withdrawn, in the order in which they pay. */
  packs(tenantId: string): Promise<Pack[]>;
  /** Takes away what is left of a pack. The result's `withdrawn` says how much, and a repeat gives the same answer. */
  withdrawPack(tenantId: string, packId: string): Promise<Withdrawal>;
  /** Every tenant, newest first. */
  customers(): AsyncIterable<Tenant>;
  /** A customer's keys, newest first. Revoked ones are listed only when `status` asks for them. */
  keys(tenantId: string, options?: { status?: string }): AsyncIterable<Key>;
  /** The totals of each customer that has any. The default is the calendar month. */
  allUsage(days?: Days): AsyncIterable<TenantUsage>;
  /** The record of each of a customer's requests, newest first. The default is the current billing period. */
  charges(tenantId: string, filters?: ChargeFilters): AsyncIterable<Charge>;
  /** A customer's adjustments, newest first. */
  adjustments(tenantId: string, days?: Days): AsyncIterable<Adjustment>;
  /** A statement for each of a customer's billing periods that has ended, newest first. Bill from a `final` one. */
  statements(tenantId: string): AsyncIterable<Statement>;
}

declare global {
  namespace Express {
    interface Request {
      keyward?: Caller;
    }
  }
}
