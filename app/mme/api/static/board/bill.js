// The open bill: the total, who served the requests, and what each provider owes.

import { call } from "../api/calls.js";
import { element, idText, setShare, show } from "../page/dom.js";
import { amount, count, percent } from "../page/numbers.js";
import { poll } from "../api/polling.js";

const MOST_PROVIDERS = 50;

/** Returns a function that refreshes the bill at once. */
export function watchBill({ ui, path, signal }, onBill) {
  ui.download.onclick = () => download(ui, path, signal);

  async function read() {
    const bill = await call(`${path}/costs?by=provider&sort=requests&limit=${MOST_PROVIDERS}`, signal);
    showSummary(ui, bill);
    show(ui.providers, bill.rows.map(providerRow));
    const partial = `These are the ${MOST_PROVIDERS} busiest. The CSV has every provider.`;
    show(ui.billNote, bill.rows.length === 0 ? "Nothing has been billed yet." : bill.cursor ? partial : "");
    onBill(bill);
  }

  return poll(read, 2000, signal);
}

function showSummary(ui, bill) {
  show(ui.total, amount(bill.total));
  show(ui.parts, `caching\u00a0${amount(bill.caching)} +\u00a0attrition\u00a0${amount(bill.attrition)}`);
  show(ui.requests, count(bill.requests));
  const served = bill.served.local + bill.served.neighbour + bill.served.origin;
  const labels = { local: ui.shareLocal, neighbour: ui.shareNeighbour, origin: ui.shareOrigin };
  for (const [source, label] of Object.entries(labels)) {
    const share = served && bill.served[source] / served;
    setShare(ui.shares.querySelector(`.${source}`), share);
    show(label, served ? percent(share) : "–");
  }
}

function providerRow(row) {
  const cells = [
    idText(row.id, 20),
    count(row.requests),
    amount(row.caching),
    amount(row.attrition),
    amount(row.total),
  ];
  return element("tr", "", ...cells.map((cell) => element("td", "", cell)));
}

/** Fetches the CSV and saves it from memory, because a plain link could not carry the token. */
async function download(ui, path, signal) {
  show(ui.downloadError);
  try {
    const link = element("a");
    link.href = URL.createObjectURL(
      await call(`${path}/costs?by=provider&format=csv`, signal, { read: "blob" }),
    );
    link.download = "costs-by-provider.csv";
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
  } catch (error) {
    show(ui.downloadError, `The download failed: ${error.message}.`);
  }
}
