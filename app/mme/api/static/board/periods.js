// The closed periods: what each cost beside its optimum, and its bill as a file.

import { downloadBill } from "../api/bill_files.js";
import { call } from "../api/calls.js";
import { runComparison } from "../api/jobs.js";
import { poll } from "../api/polling.js";
import { amountText, element, setShare, show } from "../page/dom.js";
import { count, times } from "../page/numbers.js";

const PAGE = 8;
const DATES = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeStyle: "medium", timeZone: "UTC" });

export class Periods {
  #board;
  #refresh;
  #closed = 0;
  /** The newest period on the page, or null to follow the latest. */
  #newest = null;
  /** The bills on the page, the newest first. */
  #bills = [];
  /** The periods whose demand the controller no longer keeps, so that they cannot be compared. */
  #expired = new Set();
  #comparing = null;

  constructor(board) {
    const { ui, signal } = (this.#board = board);
    ui.older.onclick = () => this.#turn(-PAGE);
    ui.newer.onclick = () => this.#turn(PAGE);
    ui.comparePeriods.onclick = () => (this.#comparing ? this.#comparing.abort() : this.#compareAll());
    ui.periodRows.onclick = ({ target }) =>
      target.value && downloadBill(board, target.value, ui.periodsError);
    this.#refresh = poll(() => this.#read(), 10_000, signal);
  }

  noteOpenPeriod(period) {
    this.#closed = period - 1;
    this.#refresh();
  }

  #turn(by) {
    const newest = (this.#newest ?? this.#closed) + by;
    this.#newest = newest >= this.#closed ? null : Math.max(newest, 1);
    this.#refresh();
  }

  async #read() {
    if (this.#closed === 0) return;
    const { path, signal } = this.#board;
    const newest = this.#newest ?? this.#closed;
    const oldest = Math.max(newest - PAGE + 1, 1);
    const page = await call(`${path}/periods?from=${oldest}&limit=${newest - oldest + 1}`, signal);
    this.#bills = page.periods.toReversed();
    this.#show();
  }

  #uncompared() {
    return this.#bills.filter((bill) => !bill.optimum && !this.#expired.has(bill.period));
  }

  #show() {
    const { ui, mayWrite } = this.#board;
    const most = Math.max(...this.#bills.flatMap((bill) => [bill.total, bill.optimum?.total ?? 0]));
    ui.periods.hidden = false;
    show(
      ui.periodRows,
      this.#bills.map((bill) => periodRow(bill, most, this.#expired.has(bill.period))),
    );
    ui.older.hidden = ui.newer.hidden = this.#closed <= PAGE;
    ui.older.disabled = this.#bills.at(-1)?.period === 1;
    ui.newer.disabled = this.#newest === null;
    ui.comparePeriods.hidden = !mayWrite || (!this.#comparing && this.#uncompared().length === 0);
  }

  /** Compares the periods on the page one after another. The controller keeps each result with its bill. */
  async #compareAll() {
    const { ui, path, signal } = this.#board;
    const label = ui.comparePeriods.textContent;
    this.#comparing = new AbortController();
    const wanted = AbortSignal.any([signal, this.#comparing.signal]);
    show(ui.periodsError);
    for (const { period } of this.#uncompared()) {
      show(ui.comparePeriods, `Stop solving period ${count(period)}`);
      const job = await runComparison(path, { period, plans: false }, wanted);
      if (job.refusal === 409) this.#expired.add(period);
      else if (job.status === "failed") show(ui.periodsError, `The comparison failed: ${job.error}.`);
      if (job.status !== "done" && job.refusal !== 409) break;
      this.#refresh();
    }
    this.#comparing = null;
    show(ui.comparePeriods, label);
    this.#refresh();
  }
}

function periodRow(bill, most, expired) {
  const { optimum } = bill;
  const bar = (kind, total) => {
    const node = element("span", `bar ${kind}`, element("i"));
    setShare(node, most && total / most);
    return node;
  };
  const file = element("button", "plain", "CSV");
  Object.assign(file, { value: bill.period, ariaLabel: `Download the bill of period ${bill.period} as CSV` });
  const ended = new Date(bill.end * 1000);
  return element(
    "tr",
    "",
    element("td", "", count(bill.period)),
    element("td", "wide text", Number.isNaN(ended.getTime()) ? "" : DATES.format(ended)),
    element("td", "wide", count(bill.requests)),
    element("td", "wide", amountText(bill.planned)),
    element(
      "td",
      "bars",
      bar("online", bill.total),
      bar(optimum?.status === "optimal" ? "offline" : "offline unproven", optimum?.total ?? 0),
    ),
    element("td", "total", amountText(bill.total)),
    element("td", "", ...(optimum ? optimumText(optimum) : [expired ? "too old" : "–"])),
    element("td", "ratio", optimum ? ratioText(optimum) : "–"),
    element("td", "", file),
  );
}

/** A plan that is not proven to be the optimum only bounds it from above. */
const optimumText = ({ status, total }) =>
  status === "optimal" ? [amountText(total)] : ["≤ ", amountText(total, "ceil")];

/** The ratio of a closed period to its optimum, or the range in which it is proven to lie. */
export function ratioText({ online, total, lower_bound, status }) {
  if (total === 0) return "–";
  if (status === "optimal") return times(online / total);
  const least = times(online / total, "floor");
  return lower_bound > 0 ? `${least}–${times(online / lower_bound, "ceil")}` : `≥ ${least}`;
}
