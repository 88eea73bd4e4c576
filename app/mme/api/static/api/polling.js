// Asking again and again, gently: one call at a time, none from a hidden tab, and fewer if they are slow.

const REST_FACTOR = 10;
const LONGEST_REST_MS = 30_000;

const failures = new Map();
let report = () => {};

/** `listener` gets the errors of all polls whose last run failed, whenever one ends. */
export function onFailures(listener) {
  report = () => listener([...failures.values()]);
}

/** Runs `task` now, and then `everyMs` after each run, until `signal`. Returns a function that hurries it. */
export function poll(task, everyMs, signal) {
  let timer;
  let running = false;
  let hurried = false;

  async function run() {
    clearTimeout(timer);
    hurried = running;
    if (running || signal.aborted || document.hidden) return;
    running = true;
    const started = performance.now();
    let rest = everyMs;
    try {
      await task();
      failures.delete(run);
      rest = Math.max(everyMs, Math.min(REST_FACTOR * (performance.now() - started), LONGEST_REST_MS));
    } catch (error) {
      if (!signal.aborted) failures.set(run, error);
    }
    running = false;
    timer = setTimeout(run, hurried ? 0 : rest);
    report();
  }

  signal.addEventListener("abort", () => failures.delete(run) && report());
  document.addEventListener("visibilitychange", run, { signal });
  queueMicrotask(run);
  return run;
}
