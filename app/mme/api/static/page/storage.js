// The browser's storage, which a user's settings may block.

/** Returns what `use` returns, or undefined if storage is blocked. Then nothing outlasts a reload. */
export function withStorage(use) {
  try {
    return use();
  } catch {
    return undefined;
  }
}
