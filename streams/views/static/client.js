// Calls to the worker's API. Paths are relative, so the page works under a proxy's prefix too.
import { encoded } from "./address.js";

const PATIENCE = 30_000;

/** An error has a `status` if the worker answered, and refused. */
async function answer(path, options) {
  const response = await fetch(`api/${path}`, { signal: AbortSignal.timeout(PATIENCE), ...options });
  if (response.ok) return response.json();
  const { error } = await response.json().catch(() => ({}));
  throw Object.assign(new Error(error ?? `status ${response.status}`), { status: error && response.status });
}

export const get = (path, query) => answer(`${path}?${encoded(query)}`);

export function post(path, body, token) {
  // A header cannot hold other characters, and no token has them.
  const Authorization = `Bearer ${token.trim().replace(/[^ -~]/g, "?")}`;
  const headers = { Authorization, "Content-Type": "application/json" };
  return answer(path, { method: "POST", headers, body: JSON.stringify(body) });
}
