// Ids, checked before they go into a URL or a check.

/** What stands in the place of an id may be a key, which must reach no URL and no message. @param {unknown} text @param {string} kind */
export function id(text, kind) {
  if (typeof text !== "string" || !new RegExp(`^${kind}_[A-Za-z0-9]{1,40}$`).test(text)) throw new TypeError(`Expected an id that starts with ${kind}_`);
  return text;
}
