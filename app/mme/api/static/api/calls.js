// Calls to the controller's public API. Paths are relative, so that a proxy may mount it under a prefix.

import { withStorage } from "../page/storage.js";

const TOKEN_KEY = "mme-token";
const PATIENCE_MS = 60_000;

/** `status` is 0 where no answer came. */
export class ApiError extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

let token = withStorage(() => sessionStorage.getItem(TOKEN_KEY)) ?? "";

export const hasToken = () => token !== "";

export function setToken(text) {
  token = text;
  withStorage(() => sessionStorage.setItem(TOKEN_KEY, text));
}

export const networkPath = (name) => `v1/networks/${encodeURIComponent(name)}`;

/**
 * Returns the reply's body, as `read` says: "json" or "blob". With "etag" it returns that header.
 * Once `signal` is aborted this throws, so no caller ever sees a late reply.
 */
export async function call(path, signal, { method = "GET", body, read = "json" } = {}) {
  const headers = {};
  if (token) headers.Authorization = `Bearer ${token}`;
  if (body) headers["Content-Type"] = "application/json";
  try {
    const reply = await fetch(path, {
      method,
      headers,
      body: body && JSON.stringify(body),
      cache: "no-store",
      signal: AbortSignal.any([signal, AbortSignal.timeout(PATIENCE_MS)]),
    });
    if (reply.ok) return read === "etag" ? reply.headers.get("ETag") : await reply[read]();
    const problem = await reply.json().catch(() => null); // a proxy's error is no problem document
    throw new ApiError(reply.status, `${reply.status}: ${problem?.detail ?? "the call was refused"}`);
  } catch (error) {
    throw error instanceof ApiError ? error : new ApiError(0, "the controller does not answer");
  } finally {
    signal.throwIfAborted();
  }
}

/** Every row of a list, from all its pages. */
export async function listAll(path, field, signal) {
  let page = await call(path, signal);
  let rows = page[field];
  while (page.cursor !== null) {
    page = await call(`${path}?after=${encodeURIComponent(page.cursor)}`, signal);
    rows = rows.concat(page[field]);
  }
  return rows;
}
