// The menu of contents. It also reads the chosen content's holders and potentials.

import { isId } from "../page/url_state.js";
import { call } from "../api/calls.js";
import { offer } from "../page/dom.js";
import { poll } from "../api/polling.js";
import { CONTENTS } from "../traffic/paper_scenario.js";

const MOST = 100;

export class ContentMenu {
  #board;
  #onChoose;
  #chosen = null;
  /** The ids on offer, the busiest first. */
  #ids = new Set();
  /** Whether the controller may know contents that are not in `#ids`. */
  #partial = true;
  #listed = Promise.resolve();
  #refresh;

  constructor(board, onChoose) {
    const { ui } = (this.#board = board);
    this.#onChoose = onChoose;
    ui.contents.onchange = () => this.#choose(ui.contents.value);
    ui.contentId.oninput = () =>
      ui.contentId.setCustomValidity(isId(ui.contentId.value) ? "" : "An id is never empty, “.” or “..”.");
    ui.find.onsubmit = (event) => {
      event.preventDefault();
      this.#choose(ui.contentId.value);
      ui.contentId.value = "";
    };
  }

  /** Chooses `wanted`, or else the busiest content. */
  start(wanted) {
    this.#refresh = poll(() => (this.#listed = this.#list()), 10_000, this.#board.signal);
    if (wanted) this.#choose(wanted, { relist: false });
  }

  /** Lists the contents again, now. */
  refresh() {
    this.#refresh();
  }

  /** Notes contents that have just been requested. */
  add(ids) {
    this.#ids = new Set([...this.#ids, ...ids]);
    this.#offer();
  }

  /** Returns a content's tables. One that the controller has not heard of has default terms and no holders. */
  async table(id, signal) {
    // Browsers log every 404 as an error, so do not ask for a content that the controller is known to lack.
    if (!this.#ids.has(id)) await this.#listed.catch(() => {});
    try {
      if (this.#partial || this.#ids.has(id)) {
        return await call(`${this.#board.path}/contents/${encodeURIComponent(id)}`, signal);
      }
    } catch (error) {
      if (error.status !== 404) throw error;
    }
    signal.throwIfAborted();
    return { id, size: 1, provider: "default", attrition_weight: 1, holders: [], requests: 0, total: 0 };
  }

  async #list() {
    const { path, signal } = this.#board;
    const before = this.#ids;
    const busiest = await call(`${path}/costs?by=content&sort=requests&limit=${MOST}`, signal);
    // A content that is registered but not yet requested has no row in the bill.
    const all = busiest.cursor === null ? await call(`${path}/contents?limit=${MOST}`, signal) : null;
    const registered = (all?.contents ?? []).map((content) => content.id);
    registered.sort(new Intl.Collator("en", { numeric: true }).compare);
    const meanwhile = [...this.#ids].filter((id) => !before.has(id));
    this.#ids = new Set([...busiest.rows.map((row) => row.id), ...registered, ...meanwhile]);
    this.#partial = all?.cursor !== null;
    if (this.#chosen === null) this.#choose([...this.#ids][0] ?? CONTENTS[0], { relist: false });
    this.#offer();
  }

  #choose(id, { relist = !this.#ids.has(id) } = {}) {
    this.#chosen = id;
    if (relist) this.#refresh();
    this.#offer();
    this.#onChoose(id);
  }

  #offer() {
    if (this.#chosen === null) return;
    offer(this.#board.ui.contents, [...new Set([...this.#ids, this.#chosen])], this.#chosen);
  }
}
