// Calls to the worker's API. Paths are relative, so the page works under a proxy's prefix too.
import { encoded } from "./address.js";

const PATIENCE = 30_000;

async function answer(path, options) {
  const response = await fetch(`api/${path}`, { signal: AbortSignal.timeout(PATIENCE), ...options });
  if (response.ok) return response.json();
  const refusal = await response.json().catch(() => ({}));
  throw new Error(refusal.error ?? `status ${response.status}`);
}

export const get = (path, query) => answer(`${path}?${encoded(query)}`);

export function post(path, body, token) {
  const headers = { Authorization: `Bearer ${token}`, "Content-Type": "application/json" };
  return answer(path, { method: "POST", headers, body: JSON.stringify(body) });
}
