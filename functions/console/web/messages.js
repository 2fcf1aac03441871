// What a customer is told of an error, by its code. The API's own messages are for programmers, and staff get those.

import { fieldName } from "./words.js";

/** @import {ErrorEntry} from "./openapi.d.ts" */

const ASK_SUPPORT = "You cannot do that yourself. Ask support.";

/** @type {Record<string, string>} */
const MESSAGES = {
  API_KEY_MISSING: "Enter your API key.",
  API_KEY_INVALID: "That key is not valid. Check that you copied all of it.",
  API_KEY_REVOKED: "That key has been revoked.",
  API_KEY_EXPIRED: "That key has expired.",
  KEY_DISABLED: "That key is suspended. Ask support about it.",
  TENANT_DISABLED: "Your account is suspended, or its trial has ended.",
  IP_NOT_ALLOWED: "Your IP address is not on the allowlist.",
  INSUFFICIENT_SCOPE: "The key that you signed in with lacks a permission for that.",
  REACH_EXCEEDED:
    "That needs more than you have yourself: more permissions, a later expiry or a wider IP allowlist. Ask support.",
  ADMIN_REQUIRED: ASK_SUPPORT,
  WRONG_CREDENTIAL: ASK_SUPPORT,
  NOT_FOUND: "That does not exist, or it has been removed.",
  CONFLICT: "That is no longer possible. Reload the page to see what has changed.",
  AUTH_RATE_LIMITED: "There have been too many failed attempts from your IP address. Wait five minutes.",
  RATE_LIMIT_EXCEEDED: "There have been too many requests. Wait a little, and try again.",
  CREDITS_EXHAUSTED: "The key that you signed in with has no credits left.",
  REDELIVERY_LIMIT_EXCEEDED: "That event has been sent again too often.",
};

/** @param {ErrorEntry} error @param {number} status @param {boolean} isChange Whether the request was for one. */
export function customersMessage({ code, message, details }, status, isChange) {
  // The gateway's own errors have no code.
  if (status >= 500) {
    return `Something went wrong on our side. ${
      isChange ? "Check whether your change was made, and try" : "Try"
    } again in a moment.`;
  }
  const field = code === "VALIDATION_FAILED" && details?.field;
  // Only the API knows what is wrong with a value. Its message is the field's name, a colon, and that.
  if (typeof field === "string" && message.startsWith(`${field}:`)) {
    return fieldName(field) + message.slice(field.length);
  }
  return MESSAGES[code] ?? message;
}
