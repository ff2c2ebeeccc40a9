import { createClient } from "edge-bff/client";

export const auth = createClient({
  onStepUp(proceed) {
    // The login comes back to this address, which tells the page to carry on at the vault.
    history.replaceState(null, "", "#vault");
    proceed();
  },
});

/** The JSON that the API answers with. The path is all it takes: the page has no token to add. */
export async function api(path, init) {
  const response = await auth.fetch(`/api${path}`, init);
  const body = await response.json().catch(() => ({}));
  if (response.ok) return body;
  const { status } = response;
  throw Object.assign(new Error(body.title ?? `The API answered ${status}.`), { status });
}
