// Sending requests, one or a burst, and saying in plain words what the controller answered.

import { call } from "../api/calls.js";
import { element, idText, phrase, show } from "../page/dom.js";
import { amount, count, counted } from "../page/numbers.js";
import { confirmIn, isScenario } from "./consent.js";
import { CONTENTS, zipfBatch } from "./paper_scenario.js";
import { sourceText } from "../board/station_states.js";

// A burst starts slowly, so that the first potentials can be seen to fill. It adds up to 2,000 requests.
const BATCHES = [...Array(10).fill(20), ...Array(18).fill(100)];
const BATCH_PAUSE_MS = 200;
// The paper's rule is simple enough to give the reason for each answer.
const PAPER_REASONS = {
  waited: "Each station that would have been a nearer source added the saving to its potential.",
  ordered: "Its potential exceeded its price. ",
};

export class Sender {
  #board;
  #map;
  #onCounted;
  #content = null;
  /** Clicks are sent one after another, so that their answers come in order. */
  #turn = Promise.resolve();
  #burst = null;
  #clicksAgreed = false;

  constructor(board, map, onCounted) {
    this.#board = board;
    this.#map = map;
    this.#onCounted = onCounted;
    board.ui.burst.onclick = () => (this.#burst ? this.#burst.abort() : this.#sendBurst());
  }

  invite(content) {
    this.#content = content;
    this.#map.play(null);
    if (!this.#board.mayWrite) {
      return this.#say(
        "invitation",
        "This view is read-only.",
        "Point at a station to see where it fetches from.",
      );
    }
    const detail = phrase`It asks for ${idText(content)}. The request is real, and goes on the bill.`;
    this.#say("invitation", "Click a station to send a request.", detail);
  }

  /** Resolves to whether made-up requests may be sent. `what` says how many, and for what. */
  async #agree(what) {
    const { ui, network, etag } = this.#board;
    if (isScenario(etag)) return true;
    show(ui.confirmTitle, phrase`Send made-up traffic to ${idText(network.name)}?`);
    show(ui.confirmText, what);
    return confirmIn(ui.confirm);
  }

  async request(station, content) {
    const { path, signal } = this.#board;
    const what = phrase`This sends a request for ${idText(content.id)} from station ${idText(station)}. Every further click on a station sends one too, without asking.`;
    this.#clicksAgreed ||= await this.#agree(what);
    if (!this.#clicksAgreed) return;
    this.#turn = this.#turn.then(async () => {
      try {
        const body = { station, content: content.id };
        const answer = await call(`${path}/requests`, signal, { method: "POST", body });
        this.#onCounted([content.id]);
        if (content.signal.aborted) return;
        this.#map.play({ station, ...answer });
        this.#explain(idText(station), idText(content.id), answer, answer.fetch_from === station);
      } catch (error) {
        if (!content.signal.aborted) this.#sayFailed(error);
      }
    });
  }

  #explain(asker, content, answer, itself) {
    const { network } = this.#board;
    const reasons = network.policy === "potential" ? PAPER_REASONS : { waited: "", ordered: "" };
    const fetches = phrase`from ${sourceText(answer.fetch_from)}, for ${amount(answer.attrition_cost)} in attrition.`;
    if (answer.hit) {
      this.#say(
        "hit",
        phrase`Station ${asker} already holds ${content}.`,
        "It serves itself, and that costs nothing.",
      );
    } else if (answer.cache_at === null) {
      this.#say(
        "miss",
        phrase`Station ${asker} fetches ${content} ${fetches}`,
        `No copy was ordered. ${reasons.waited}`,
      );
    } else {
      const holder = idText(answer.cache_at);
      // A copy that was planned from earlier periods is billed apart from the answer.
      const cost =
        network.renew && answer.caching_cost === 0
          ? "adds nothing to this answer’s cost"
          : `costs ${amount(answer.caching_cost)}`;
      const room = answer.evict?.length
        ? ` It drops ${counted(answer.evict.length, "other content")} to make room.`
        : "";
      const fill = phrase`Caching ${content} there ${cost}, and it fills from ${sourceText(answer.fill_from)}.${room}`;
      const served = itself ? "It now serves itself." : phrase`Station ${asker} fetches it ${fetches}`;
      this.#say(
        "order",
        phrase`Copy ordered at station ${holder}.`,
        phrase`${reasons.ordered}${fill} ${served}`,
      );
    }
  }

  async #sendBurst() {
    const { ui, network, path, signal } = this.#board;
    const requests = counted(
      BATCHES.reduce((all, size) => all + size),
      "request",
    );
    if (
      !(await this.#agree(
        `This sends ${requests} for ${CONTENTS[0]} to ${CONTENTS.at(-1)}, from random stations.`,
      ))
    )
      return;
    const label = ui.burst.textContent;
    const stop = (this.#burst = new AbortController()).signal;
    const sum = { requests: 0, copies: 0, cost: 0 };
    show(ui.burst, "Stop the traffic");
    this.#map.play(null);
    try {
      for (const size of BATCHES) {
        const body = zipfBatch(network.stations, size);
        const answers = await call(`${path}/requests/batch`, signal, { method: "POST", body });
        answers.cache_at.forEach((holder, row) => {
          sum.requests += 1;
          sum.cost += answers.caching_cost[row] + answers.attrition_cost[row];
          if (holder === null) return;
          sum.copies += 1;
          if (body.content[row] !== this.#content) return;
          const answer = Object.entries(answers).map(([field, column]) => [field, column[row]]);
          this.#map.play({ station: body.station[row], ...Object.fromEntries(answer) });
        });
        this.#onCounted(body.content);
        const copies = `${count(sum.copies)} ${sum.copies === 1 ? "copy was" : "copies were"} ordered`;
        this.#say(
          "traffic",
          `Sent ${counted(sum.requests, "request")} for ${CONTENTS[0]} to ${CONTENTS.at(-1)}.`,
          `They cost ${amount(sum.cost)}, and ${copies}. Press Compare to see what hindsight would have paid.`,
        );
        await new Promise((resolve) => setTimeout(resolve, BATCH_PAUSE_MS));
        if (stop.aborted) break;
      }
    } catch (error) {
      this.#sayFailed(error);
    }
    this.#burst = null;
    show(ui.burst, label);
  }

  #sayFailed(error) {
    const refused = error.status >= 400 && error.status < 500;
    const outcome = refused ? "It was not counted." : "It may have been counted all the same.";
    this.#say("failure", "The last call failed.", `${outcome} (${error.message})`);
  }

  #say(kind, headline, detail) {
    const { answer } = this.#board.ui;
    answer.dataset.kind = kind;
    answer.replaceChildren(
      element("strong", "", ...[headline].flat()),
      " ",
      element("span", "", ...[detail].flat()),
    );
  }
}
