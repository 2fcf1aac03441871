// The API's records, as far as the console reads them.

/**
 * @typedef {{id: string, key: string, prefix: string, name: ?string, tenantId: string, tier: string, role?: string, scopes: string[],
 *   withheldScopes?: string[], ipAllowlist: string[], rateLimit: ?number, credits: ?{remaining: number}, webhookUrl: ?string, status: string,
 *   disabled: boolean, source: string, createdAt: ?number, expiresAt: ?number, lastUsedAt: ?number, previousWebhookSecretUntil?: number,
 *   webhookSecret?: ?string}} Key
 * @typedef {{id: string, name: ?string, tier: string, ipAllowlist: string[], grantableScopes: string[], disabled: boolean, externalId: ?string,
 *   keysFollowTier: boolean, billingDay: number, limits: Record<string, number>, expiresAt: ?number, createdAt: ?number,
 *   erasure?: "erasing" | "erased" | null}} Tenant
 * @typedef {{brandName: ?string, brandColor: ?string, homeUrl: ?string}} Brand
 * @typedef {Brand & {kind: "admin" | "key" | "portal", role: ?string, tenantName: ?string, keyId: ?string, tier: string, expiresAt: ?number,
 *   grantableScopes: string[], tiers: Record<string, string[]>, customTiers: Record<string, string>, optInScopes: Record<string, string[]>,
 *   defaultTier: ?string, person: ?string, readOnly: boolean,
 *   keysFollowTier: boolean, keyStart: string, auditRetentionDays: number, now: number}} Viewer
 * @typedef {{name: string, per: string, unit: string, max: number, feature?: string, soft?: boolean, alerts?: number[]}} Quota
 * @typedef {Quota & {prepaid?: boolean, alertBelow?: number}} Limit
 * @typedef {Quota & {used: number, remaining: number, prepaid?: number, resetsAt: ?number}} LimitUse
 * @typedef {{id: string, builtIn: boolean, name: ?string, scopes: string[], features: string[], rateLimit: number, maxKeys: number,
 *   grantableScopes?: string[], limits: Limit[], archived: boolean}} Tier
 * @typedef {{id: string, tenantId: ?string, url: string, description: ?string, eventTypes: string[], scopes: string[], status: string,
 *   disabled: boolean, disabledReason: ?string, failingSince: ?number, previousSecretUntil: ?number, createdAt: number, secret?: string}} Endpoint
 * @typedef {{attempt: number, at: number, status: ?number, durationMs: number, error: ?string, response: ?string}} Attempt
 * @typedef {{at: number, type: string, code?: string, subject?: string, changes?: Record<string, {from: unknown, to: unknown}>,
 *   tenantId: ?string, keyId: ?string, actor: ?string, person?: string, personType?: string, openedBy?: string, ip: ?string, route: ?string, count: number}} Entry
 * @typedef {Record<string, string | null | undefined>} Query
 */

export {};
