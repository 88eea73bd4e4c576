// The comparison's job: starting it, following it, and keeping its result for the map.

import { call } from "../api/calls.js";
import { cancelJob, runComparison } from "../api/jobs.js";
import { idText, phrase, show } from "../page/dom.js";
import { count, counted, percent } from "../page/numbers.js";
import { planCards, verdict } from "./comparison_text.js";

// Plans list a source for each station and content that was asked for, which can be too much for a tab.
const MOST_PLANNED_SOURCES = 1_000_000;
const MOST_NAMED = 8;

export class Comparison {
  #board;
  #onResult;
  #jobId = null;
  #period = null;
  #result = null;
  #plans = null;
  #bill = { requests: 0, planned: 0 };

  constructor(board, onResult) {
    this.#board = board;
    this.#onResult = onResult;
    board.ui.compare.onclick = () => this.#start();
    board.ui.cancel.onclick = () => cancelJob(this.#jobId);
  }

  /** A result is about one period, and goes when that closes. */
  noteOpenPeriod(period) {
    if (this.#result) this.#note(`Period ${count(this.#period)} has closed. Compare again for the open one.`);
    this.#period = period;
    this.#result = this.#plans = null;
    this.#board.ui.result.hidden = true;
  }

  noteBill(bill) {
    this.#bill = bill;
    if (!this.#result) return;
    const leftOut = this.#result.left_out;
    const covered = this.#result.requests + leftOut;
    const since = bill.requests - covered;
    const forgotten = leftOut
      ? ` Of these, ${count(leftOut)} were for contents that have been forgotten, and are left out on both sides.`
      : "";
    const later = since > 0 ? ` ${count(since)} more came since: compare again to include them.` : "";
    show(this.#board.ui.basis, `On this period’s first ${counted(covered, "request")}.${forgotten}${later}`);
  }

  /** Sets a content's holders beside those of the offline plan, and returns the plan's. */
  showHolders(table) {
    const { ui } = this.#board;
    const planned = table && this.#plans?.get(table.id);
    ui.optimalKey.hidden = !planned;
    if (planned) {
      const proven = this.#result.offline.status === "optimal";
      const plan = proven ? "The optimum" : "The best plan found";
      show(ui.optimalName, proven ? "Optimal holder" : "Holder in the best plan");
      show(
        ui.holders,
        phrase`${idText(table.id)} is held at ${named(table.holders)}. ${plan} keeps it at ${named(planned)}.`,
      );
    } else {
      show(ui.holders, this.#plans ? "" : "The demand is too large to fetch each content’s optimal holders.");
    }
    return new Set(planned);
  }

  async #start() {
    const { ui, path, signal } = this.#board;
    if (!ui.running.hidden) return;
    const period = this.#period;
    this.#note("");
    this.#showProgress({ status: "queued" });
    const plans = await this.#plansFit().catch(() => false);
    const job = await runComparison(path, { period, plans }, signal, (running) =>
      this.#showProgress(running),
    );
    this.#end(job, period);
  }

  /** Whether the plans are small enough to fetch. They list no more sources than there were requests. */
  async #plansFit() {
    const { network, path, signal } = this.#board;
    if (this.#bill.requests <= MOST_PLANNED_SOURCES) return true;
    const limit = Math.ceil(MOST_PLANNED_SOURCES / Math.max(network.stations.length, 20));
    return (await call(`${path}/costs?by=content&limit=${limit}`, signal)).cursor === null;
  }

  #showProgress({ id, status, progress }) {
    const { ui } = this.#board;
    this.#jobId = id;
    ui.running.hidden = false;
    ui.compare.ariaDisabled = "true"; // `disabled` would drop the keyboard's focus
    ui.cancel.disabled = !id;
    if (progress) ui.progress.value = progress;
    else ui.progress.removeAttribute("value");
    show(ui.jobStatus, status === "queued" ? "Waiting for the solver…" : `Solving: ${percent(progress)}`);
  }

  #end({ status, result, error }, period) {
    const { ui, policy } = this.#board;
    if (ui.running.contains(document.activeElement)) ui.compare.focus();
    ui.compare.ariaDisabled = null;
    ui.running.hidden = true;
    if (status === "cancelled") return this.#note("The comparison was cancelled.");
    if (status === "failed") return this.#note(`The comparison failed: ${error}.`, "error");
    if (period !== this.#period) return this.#note(`Period ${count(period)} closed meanwhile.`);
    if (result.requests === 0)
      return this.#note("There is nothing to compare yet. Send some requests first.");
    this.#result = result;
    const { contents } = result.offline;
    this.#plans = contents && new Map(contents.map((plan) => [plan.id, plan.holders]));
    ui.result.hidden = false;
    show(ui.plans, planCards(result));
    show(ui.verdict, verdict(result, policy, this.#bill.planned));
    this.noteBill(this.#bill);
    this.#onResult();
  }

  #note(text, className = "hint") {
    this.#board.ui.jobNote.className = className;
    show(this.#board.ui.jobNote, text);
  }
}

function named(stations) {
  if (stations.length === 0) return "no station";
  if (stations.length > MOST_NAMED) return counted(stations.length, "station");
  return stations.flatMap((id, i) => [
    i === 0 ? "" : i === stations.length - 1 ? " and " : ", ",
    idText(id, 20),
  ]);
}
