// Staff sign in at their identity provider. The attempt stays in this tab, so no other tab or site can finish it.

import { call, signIn } from "./api.js";

const ATTEMPT = "keyward-sign-in";

/** @returns {Promise<boolean>} */
export const isOffered = () => call("GET /v1/console/sso").then(({ enabled }) => enabled, () => false);

export async function goToProvider() {
  const { url, attempt } = await call("POST /v1/console/sso");
  sessionStorage.setItem(ATTEMPT, JSON.stringify({ attempt, state: new URL(url).searchParams.get("state") }));
  location.assign(url);
}

/** What the provider has sent the browser back with, if it has. */
export function providersAnswer() {
  const answer = new URLSearchParams(location.search);
  if (!answer.has("code") && !answer.has("error")) return null;
  // Out of the address bar and the history, before anything else.
  history.replaceState(null, "", location.pathname);
  return answer;
}

/** @param {URLSearchParams} answer */
export async function finishSignIn(answer) {
  const { attempt, state } = JSON.parse(sessionStorage.getItem(ATTEMPT) ?? "{}");
  sessionStorage.removeItem(ATTEMPT);
  // Any page can send a visitor here, so its words are not shown unless this tab was waiting for them.
  if (!attempt || state !== answer.get("state")) {
    throw new Error("This sign-in was not begun in this tab. Sign in again.");
  }
  if (answer.has("error")) {
    throw new Error(
      `Your identity provider refused the sign-in: ${answer.get("error_description") ?? answer.get("error")}`,
    );
  }
  const body = { attempt, state, code: answer.get("code") ?? "", iss: answer.get("iss") };
  const { token } = await call("POST /v1/console/sso/session", { body, credential: "" });
  await signIn(token);
}
