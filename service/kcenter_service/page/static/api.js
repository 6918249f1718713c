// Requests to the solver. Addresses are relative, so a proxy may serve the page under a prefix.

import { storedToken } from "./token.js";

export class Refusal extends Error {
  /** The status is 0 if no reply came. */
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }

  /** Whether the same request may succeed later. */
  get isPassing() {
    return this.status === 0 || this.status === 429 || this.status > 500;
  }
}

export const pause = (milliseconds) => new Promise((wake) => setTimeout(wake, milliseconds));

export const routeOf = (stream, rest) => `v1/streams/${encodeURIComponent(stream.name)}/${rest}`;

/** The reply as `read` names it, or a Refusal with a sentence for people. */
export async function request(path, { body, method, signal, read = "json" } = {}) {
  const headers = new Headers(body && { "content-type": "application/json" });
  if (storedToken()) headers.set("authorization", `Bearer ${storedToken()}`);
  method ??= body ? "POST" : "GET";
  let response;
  try {
    const options = { method, headers, signal, body: JSON.stringify(body), cache: "no-store" };
    response = await fetch(path, options);
    if (response.ok) return await response[read]();
  } catch {
    throw new Refusal(0, "The solver does not answer.");
  }
  const problem = await response.json().catch(() => null);
  throw new Refusal(response.status, problem?.detail ?? `The reply was HTTP ${response.status}.`);
}
