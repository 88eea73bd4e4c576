// Running a comparison with the optimum, which the controller does as a job.

import { call } from "./calls.js";
import { poll } from "./polling.js";

const TIME_LIMIT_SECONDS = 30;

/**
 * Starts a comparison on the network at `path`, and resolves to its job once that has ended. A call that is
 * refused gives a failed job. `onProgress` gets the job while it runs. Aborting `signal` cancels it.
 */
export async function runComparison(path, options, signal, onProgress = () => {}) {
  let started;
  try {
    const body = { time_limit: TIME_LIMIT_SECONDS, ...options };
    started = await call(`${path}/compare`, signal, { method: "POST", body });
  } catch (error) {
    return { status: signal.aborted ? "cancelled" : "failed", error: error.message, refusal: error.status };
  }
  onProgress(started);
  const ended = new AbortController();
  const following = AbortSignal.any([signal, ended.signal]);
  return new Promise((resolve) => {
    // The controller runs one job at a time, so one that nobody awaits must not hold up the rest.
    const abandon = () => {
      cancelJob(started.id);
      resolve({ status: "cancelled" });
    };
    signal.addEventListener("abort", abandon, { signal: ended.signal });
    const follow = async () => {
      const job = await call(`v1/jobs/${started.id}`, following).catch((error) => {
        if (error.status !== 404) throw error;
        return { status: "failed", error: "the controller no longer knows the job" };
      });
      if (job.status === "queued" || job.status === "running") return onProgress(job);
      ended.abort();
      resolve(job);
    };
    poll(follow, 300, following);
  });
}

/** If this call fails the job goes on, and its time limit ends it. */
export function cancelJob(id) {
  call(`v1/jobs/${id}`, new AbortController().signal, { method: "DELETE" }).catch(() => {});
}
