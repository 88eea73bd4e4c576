// Which screen is shown: loading, empty, locked, a network that is gone, or a network's board.

import { readAddress, writeAddress } from "./page/url_state.js";
import { call, hasToken, listAll, networkPath, setToken } from "./api/calls.js";
import { openBoard } from "./board/board.js";
import { idText, offer, partsOf, phrase, shorten, show } from "./page/dom.js";
import { onFailures, poll } from "./api/polling.js";
import { createScenario } from "./traffic/paper_scenario.js";

const ui = partsOf(document);
const SCREENS = [ui.loading, ui.empty, ui.gone, ui.locked, ui.board];

let watching = new AbortController();
let names = [];
let creationError = "";
let mayWrite = false;

function showScreen(screen) {
  for (const other of SCREENS) other.hidden = other !== screen;
  if (screen !== ui.board) ui.board.replaceChildren();
  ui.chooser.hidden = screen === ui.locked || names.length === 0;
  ui.another.hidden = ui.chooser.hidden || !mayWrite;
  ui.create.hidden = !mayWrite;
  ui.readOnly.hidden = mayWrite || screen === ui.locked || screen === ui.loading;
  ui.forget.hidden = !hasToken();
}

/** Follows the network in the address. Whatever was under way for another is aborted. */
function watch() {
  watching.abort();
  const { signal } = (watching = new AbortController());
  let board = null;
  let policies = null;
  creationError = "";
  mayWrite = false;
  showScreen(ui.loading);

  async function look() {
    if (!policies) {
      mayWrite = (await call("v1/access", signal)).role === "operator";
      ({ policies } = await call("v1/policies", signal));
    }
    const networks = await listAll("v1/networks", "networks", signal);
    names = networks.map((network) => network.name);
    const name = readAddress().network ?? names[0];
    const summary = networks.find((network) => network.name === name);
    offer(ui.networks, names, name);
    document.title = summary ? `${shorten(name)} · mme-cache` : "mme-cache";
    // Another topology has other stations and prices, so it gets a new board.
    const etag = summary?.etag;
    if (board?.etag !== etag) {
      // The menu is shown first, so that a network that cannot be read does not hide the others.
      if (!board) showScreen(ui.loading);
      const network = summary && (await call(networkPath(name), signal));
      board?.life.abort();
      board = summary && { etag, life: new AbortController() };
      if (board) {
        ui.board.replaceChildren(ui.boardTemplate.content.cloneNode(true));
        const policy = policies.find((each) => each.name === network.policy);
        const life = AbortSignal.any([signal, board.life.signal]);
        openBoard({ ui: partsOf(ui.board), network, etag, policy, mayWrite, signal: life });
      }
    }
    if (name && !summary) {
      show(ui.goneReason, phrase`The network ${idText(name)} has been deleted, or was never here.`);
    }
    showScreen(summary ? ui.board : name ? ui.gone : ui.empty);
  }

  poll(look, 2000, signal);
}

function choose(name) {
  writeAddress(name, null);
  watch();
}

function lock(status) {
  const reason =
    status === 403 ? "That is the station token. It cannot read bills." : "That token was refused.";
  show(ui.refusal, hasToken() ? reason : "");
  setToken("");
  watching.abort();
  showScreen(ui.locked);
  ui.token.focus();
}

function showTrouble(errors) {
  const refusal = errors.find((error) => error.status === 401 || error.status === 403);
  if (refusal) return lock(refusal.status);
  // A 404 means that the network was deleted, which the next look at the list will show.
  const error = errors.find((other) => other.status !== 404);
  const text = error ? `Not live: ${error.message}. Trying again…` : creationError;
  show(ui.trouble, text);
  ui.trouble.hidden = !text;
  ui.board.classList.toggle("stale", Boolean(error));
}

async function create() {
  ui.create.disabled = ui.another.disabled = true;
  try {
    // It has a signal of its own, so that leaving the screen does not leave a network without its contents.
    choose(await createScenario(names, new AbortController().signal));
  } catch (error) {
    creationError = `The scenario could not be created: ${error.message}.`;
    showTrouble([]);
  }
  ui.create.disabled = ui.another.disabled = false;
}

ui.create.onclick = ui.another.onclick = create;
ui.networks.onchange = () => choose(ui.networks.value);
ui.leave.onclick = () => choose(null);
ui.forget.onclick = () => {
  setToken("");
  watch();
};
ui.locked.onsubmit = (event) => {
  event.preventDefault();
  setToken(ui.token.value.trim());
  ui.token.value = "";
  watch();
};
addEventListener("hashchange", watch);
onFailures(showTrouble);
watch();
