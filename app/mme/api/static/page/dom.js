// Building elements. Strings only ever become text nodes, so an id cannot become markup.

import { amount, inFull } from "./numbers.js";

export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

/** The elements under `root` by id, in camel case: `zoomIn` for `zoom-in`. */
export function partsOf(root) {
  const named = (node) => [node.id.replace(/-(.)/g, (_, letter) => letter.toUpperCase()), node];
  return Object.fromEntries([...root.querySelectorAll("[id]")].map(named));
}

/** An id on one line: control characters as their pictures, and the middle left out of a long one. */
export function shorten(id, most = 48) {
  const letters = [...id.replace(/[\0-\x1f]/g, (code) => String.fromCharCode(0x2400 + code.charCodeAt(0)))];
  const half = Math.floor(most / 2);
  return (
    letters.length > most ? [...letters.slice(0, half), "…", ...letters.slice(1 - half)] : letters
  ).join("");
}

/** `bdi` keeps a right-to-left id from reordering the sentence around it. */
export function idText(id, most) {
  const node = element("bdi", "id", shorten(id, most));
  node.title = id;
  return node;
}

/** An amount, which shows all its digits when it is pointed at. */
export function amountText(value, roundingMode) {
  const node = element("span", "", amount(value, roundingMode));
  node.title = inFull(value);
  return node;
}

/** A tag for template literals whose values are elements, strings or lists of them. */
export const phrase = (strings, ...values) => strings.flatMap((text, i) => [text, values[i] ?? []].flat());

/** Replaces what a node holds, unless it is the same: a poll must not disturb a selection or a screen reader. */
export function show(node, ...children) {
  const next = node.cloneNode(false);
  next.append(...children.flat());
  if (!next.isEqualNode(node)) node.replaceChildren(...next.childNodes);
}

/** Lists ids in a `select`. Its options are not reordered under someone who is choosing. */
export function offer(select, ids, chosen) {
  const present = [...select.options].map((option) => option.value);
  const wanted = new Set(ids);
  const kept = document.activeElement === select ? (id) => wanted.has(id) : (id, i) => id === ids[i];
  if (present.length !== ids.length || !present.every(kept)) {
    select.replaceChildren(...ids.map((id) => new Option(shorten(id), id)));
  }
  if (select.value !== chosen) select.value = chosen;
}

export function setShare(node, share) {
  node.style.setProperty("--share", share);
}
