// Made-up requests are billed like real ones. So the page asks first, unless it made the network itself.

import { withStorage } from "../page/storage.js";

const KEY_PREFIX = "mme-scenario ";
/** The ETags of the networks that this browser made. Another network of the same name has another ETag. */
const made = new Set();

/** Notes that this page made the network with that ETag. */
export function rememberScenario(etag) {
  made.add(etag);
  withStorage(() => localStorage.setItem(KEY_PREFIX + etag, "made here"));
}

/** Whether this page made the network, and nobody has changed its topology since. */
export const isScenario = (etag) =>
  made.has(etag) || Boolean(withStorage(() => localStorage.getItem(KEY_PREFIX + etag)));

/** Shows the dialog, whose text the caller has set, and resolves to whether the user agreed. */
export function confirmIn(dialog) {
  dialog.returnValue = "";
  dialog.showModal();
  for (const button of dialog.querySelectorAll("button")) button.onclick = () => dialog.close(button.value);
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue === "send")));
}
