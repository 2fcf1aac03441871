/** A request that was let in. `cost` is its estimate until it is settled, and 0 once it is refunded. */
export interface Charge {
  /** For a token or a key's id, the key that it stands for. */
  key: string | null;
  route: string | null;
  cost: number;
  chargeId: string;
  tag: string | null;
  refunded: boolean;
  /** What its refund reported. */
  status: number | null;
}

export interface FakeKey {
  scopes?: string[];
  features?: string[];
  /** The key is refused once they are spent. */
  credits?: number;
  tenantId?: string;
  externalId?: string;
  tier?: string;
  metadata?: Record<string, unknown>;
  subaccount?: number;
  /** Makes it a public key. */
  allowedOrigins?: string[];
}

/**
 * A stand-in for Keyward, for the unit tests of an application. It needs no server and no settings.
 * It also answers `createToken`. Calls that manage customers and keys are not faked, and throw `KeywardError`.
 */
export class FakeKeyward {
  charges: Charge[];
  /** Set it to act out an outage. */
  down: boolean;
  /** Set it to have checks charged, and their answers lost. */
  losesAnswers: boolean;

  /** From now on, it answers the checks of every client and guard in the process. */
  install(): this;
  uninstall(): void;
  /** Gives a new key. */
  addKey(fields?: FakeKey): string;
  /** The id of a key that `addKey` gave, for a rule's `keyId`. */
  keyId(key: string): string;
  /** From now on, the key and its tokens, or the token, are refused with this error code, such as `PAYMENT_REQUIRED`. It is `API_KEY_REVOKED` unless given. */
  refuse(key: string, code?: string): void;
  /** The credits that the requests of a key and of its tokens have cost, in all. */
  charged(key: string | null): number;
}
