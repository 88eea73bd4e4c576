// The comparison's job: starting it, following it, and keeping its result for the map.

import { call } from "../api/calls.js";
import { idText, phrase, show } from "../page/dom.js";
import { count, counted, percent } from "../page/numbers.js";
import { poll } from "../api/polling.js";
import { planCards, verdict } from "./comparison_text.js";

const TIME_LIMIT_SECONDS = 30;
// Plans list a source for each station and content that was asked for, which can be too much for a tab.
const MOST_PLANNED_SOURCES = 1_000_000;
const MOST_NAMED = 8;

export class Comparison {
  #board;
  #onResult;
  #job = null;
  #result = null;
  #plans = null;
  #requests = 0;

  constructor(board, onResult) {
    [this.#board, this.#onResult] = [board, onResult];
    board.ui.compare.onclick = () => this.#start();
    board.ui.cancel.onclick = () => this.#cancel();
    // The controller runs one job at a time, so one that nobody awaits must not hold up the rest.
    board.signal.addEventListener("abort", () => this.#cancel());
  }

  noteRequests(requests) {
    this.#requests = requests;
    if (!this.#result) return;
    const since = requests - this.#result.requests;
    const later = since > 0 ? ` ${count(since)} more came since: compare again to include them.` : "";
    show(
      this.#board.ui.basis,
      `On this period’s first ${counted(this.#result.requests, "request")}.${later}`,
    );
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
    this.#note("");
    this.#showProgress({ status: "queued" });
    try {
      const body = { time_limit: TIME_LIMIT_SECONDS, plans: await this.#plansFit() };
      this.#job = await call(`${path}/compare`, signal, { method: "POST", body });
    } catch (error) {
      return this.#end({ status: "failed", error: error.message });
    }
    const done = new AbortController();
    const following = AbortSignal.any([signal, done.signal]);
    const follow = async () => {
      const job = await call(`v1/jobs/${this.#job.id}`, following).catch((error) => {
        if (error.status !== 404) throw error;
        return { status: "failed", error: "the controller no longer knows the job" };
      });
      if (job.status === "queued" || job.status === "running") return this.#showProgress(job);
      done.abort();
      this.#end(job);
    };
    this.#showProgress(this.#job);
    poll(follow, 300, following);
  }

  /** Whether the plans are small enough to fetch. They list no more sources than there were requests. */
  async #plansFit() {
    const { network, path, signal } = this.#board;
    if (this.#requests <= MOST_PLANNED_SOURCES) return true;
    const limit = Math.ceil(MOST_PLANNED_SOURCES / Math.max(network.stations.length, 20));
    return (await call(`${path}/costs?by=content&limit=${limit}`, signal)).cursor === null;
  }

  #cancel() {
    if (!this.#job) return;
    // If this fails the job goes on, its progress is still shown, and its time limit ends it.
    call(`v1/jobs/${this.#job.id}`, new AbortController().signal, { method: "DELETE" }).catch(() => {});
  }

  #showProgress({ status, progress }) {
    const { ui } = this.#board;
    ui.running.hidden = false;
    ui.compare.ariaDisabled = "true"; // `disabled` would drop the keyboard's focus
    ui.cancel.disabled = !this.#job;
    if (progress) ui.progress.value = progress;
    else ui.progress.removeAttribute("value");
    show(ui.jobStatus, status === "queued" ? "Waiting for the solver…" : `Solving: ${percent(progress)}`);
  }

  #end({ status, result, error }) {
    const { ui, network } = this.#board;
    if (ui.running.contains(document.activeElement)) ui.compare.focus();
    this.#job = ui.compare.ariaDisabled = null;
    ui.running.hidden = true;
    if (status === "cancelled") return this.#note("The comparison was cancelled.");
    if (status === "failed") return this.#note(`The comparison failed: ${error}.`, "error");
    if (result.requests === 0)
      return this.#note("There is nothing to compare yet. Send some requests first.");
    this.#result = result;
    const { contents } = result.offline;
    this.#plans = contents && new Map(contents.map((plan) => [plan.id, plan.holders]));
    ui.result.hidden = false;
    show(ui.plans, planCards(result));
    show(ui.verdict, verdict(result, network.policy));
    this.noteRequests(this.#requests);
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
