// Requests to the solver. Addresses are relative, so a proxy may serve the page under a prefix.

import { storedToken } from "./token.js";

/** A request that failed, with a sentence for people. */
export class RequestError extends Error {
  /** The status is 0 if no reply came. */
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }

  /** Whether the same request may succeed later. */
  get isTemporary() {
    return this.status === 0 || this.status === 429 || this.status > 500;
  }
}

export const pause = (milliseconds) => new Promise((wake) => setTimeout(wake, milliseconds));

export const routeOf = (stream, rest) => `v1/streams/${encodeURIComponent(stream.name)}/${rest}`;

/** With a radius, a question is for `cover`. */
export const kindOf = (question) => ("radius" in question ? "cover" : "solution");

/** A stream's layout with the columns that its centers have, which may be those of its sites. */
export const layoutOf = (stream) => stream.sites?.layout ?? stream.layout;

const lost = () => new RequestError(0, "The solver does not answer.");

/** A reply that is a success. A failure throws a RequestError. */
export async function respond(path, { body, method, signal } = {}) {
  const headers = new Headers(body && { "content-type": "application/json" });
  if (storedToken()) headers.set("authorization", `Bearer ${storedToken()}`);
  method ??= body ? "POST" : "GET";
  const options = { method, headers, signal, body: JSON.stringify(body), cache: "no-store" };
  const response = await fetch(path, options).catch(() => Promise.reject(lost()));
  if (response.ok) return response;
  const problem = await response.json().catch(() => null);
  const detail = problem?.detail ?? `The reply was HTTP ${response.status}.`;
  throw new RequestError(response.status, detail);
}

/** The same reply's body, parsed by the method that `read` names. */
export async function request(path, { read = "json", ...options } = {}) {
  const response = await respond(path, options);
  return response[read]().catch(() => Promise.reject(lost()));
}
