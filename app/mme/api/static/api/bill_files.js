// Saving a bill as a CSV file.

import { element, show } from "../page/dom.js";
import { call } from "./calls.js";

/** Fetches the file and saves it from memory, because a plain link could not carry the token. */
export async function downloadBill({ path, signal }, period, errorNode) {
  show(errorNode);
  try {
    const file = await call(`${path}/costs.csv?period=${period}&by=provider`, signal, {
      read: "blob",
    });
    const link = element("a");
    link.href = URL.createObjectURL(file);
    link.download = `period-${period}-by-provider.csv`;
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
  } catch (error) {
    show(errorNode, `The download failed: ${error.message}.`);
  }
}
