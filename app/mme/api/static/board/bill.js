// The open bill: the total, who served the requests, and what each provider owes.

import { downloadBill } from "../api/bill_files.js";
import { call } from "../api/calls.js";
import { amountText, element, idText, setShare, show } from "../page/dom.js";
import { amount, count, percent } from "../page/numbers.js";
import { poll } from "../api/polling.js";

const MOST_PROVIDERS = 50;

/** Returns a function that refreshes the bill at once. */
export function watchBill(board, onBill) {
  const { ui, path, signal } = board;

  async function read() {
    const bill = await call(`${path}/costs?by=provider&sort=requests&limit=${MOST_PROVIDERS}`, signal);
    ui.download.onclick = () => downloadBill(board, bill.period, ui.downloadError);
    showSummary(ui, bill);
    show(ui.providers, bill.rows.map(providerRow));
    const partial = `These are the ${MOST_PROVIDERS} busiest. The CSV has every provider.`;
    show(ui.billNote, bill.rows.length === 0 ? "Nothing has been billed yet." : bill.cursor ? partial : "");
    onBill(bill);
  }

  return poll(read, 2000, signal);
}

function showSummary(ui, bill) {
  show(ui.period, count(bill.period));
  show(ui.total, amountText(bill.total));
  const planned = bill.planned ? ` (${amount(bill.planned)}\u00a0planned)` : "";
  show(
    ui.parts,
    `caching\u00a0${amount(bill.caching)}${planned} +\u00a0attrition\u00a0${amount(bill.attrition)}`,
  );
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
  return element(
    "tr",
    "",
    element("td", "provider", idText(row.id)),
    element("td", "", count(row.requests)),
    element("td", "wide", amountText(row.caching)),
    element("td", "wide", amountText(row.attrition)),
    element("td", "total", amountText(row.total)),
  );
}
