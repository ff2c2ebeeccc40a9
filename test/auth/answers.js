import { expect } from "vitest";

/** The status and the BFF's error code of a response, such as "403 csrf_token", or the status alone. */
export const outcome = ({ status, headers }) => `${status} ${headers.get("BFF-Error") ?? ""}`.trim();

export const loginCookies = (browser) => browser.cookies.all().filter(({ name }) => name.includes("bff-login-"));

export const me = async (browser) => (await browser.fetch("/auth/me")).json();

/** A callback from `authorize()` with its query changed. `undefined` removes a parameter. */
export function withQuery(callback, changes) {
  const url = new URL(callback.url);
  for (const [name, value] of Object.entries(changes)) {
    if (value === undefined) url.searchParams.delete(name);
    else url.searchParams.set(name, value);
  }
  return { ...callback, url: url.href };
}

/** The text with one character replaced by another that is valid in hex and in base64url. */
export const alteredAt = (text, index) =>
  text.slice(0, index) + (text[index] === "a" ? "b" : "a") + text.slice(index + 1);

export function expectNoObjectUsed(bff) {
  expect(bff.objects.calls).toEqual([]);
  expect(bff.objects.writes).toEqual([]);
}
