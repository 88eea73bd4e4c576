// The chosen network and content, kept in the URL's fragment so that a view can be reloaded or shared.

export function readAddress() {
  const fields = new URLSearchParams(location.hash.slice(1));
  const content = fields.get("content");
  return { network: fields.get("network") || null, content: isId(content) ? content : null };
}

export function writeAddress(network, content) {
  const fields = Object.entries({ network, content }).filter(([, id]) => id);
  history.replaceState(null, "", `#${new URLSearchParams(fields)}`);
}

/** A browser would resolve `.` and `..` in a path, and so call another route. */
export const isId = (text) => Boolean(text) && text !== "." && text !== "..";
