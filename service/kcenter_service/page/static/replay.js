// A replay job: started, followed and cancelled with one button.

import { pause, request, routeOf } from "./api.js";
import { find } from "./dom.js";
import { whole } from "./numbers.js";
import { askForToken } from "./token.js";

const POLL_MILLISECONDS = 500;
const button = find("#replay");
const bar = find("#replay-progress");
const state = find("#replay-state");
/** The run under way. Its `job` is a promise, so that it can be cancelled before it has an id. */
let running = null;

function report(text, isError = false) {
  state.textContent = text;
  state.classList.toggle("error", isError);
}

/** A token that may only read is the usual cause of a refusal, so ask for the other. */
async function write(path, options) {
  for (;;) {
    try {
      return await request(path, options);
    } catch (error) {
      const needsToken = error.status === 401 || error.status === 403;
      if (!needsToken || !(await askForToken("A replay needs a token that may write."))) throw error;
    }
  }
}

function showProgress({ pass, read, total }) {
  if (!pass || !total) return;
  bar.value = read / total;
  report(`Pass ${pass}: ${whole(read)} of ${whole(total)} records read.`);
}

async function follow(job) {
  while (job.state === "running") {
    showProgress(job.progress);
    await pause(POLL_MILLISECONDS);
    try {
      job = await request(`v1/replays/${job.id}`);
    } catch (error) {
      if (!error.isTemporary) throw error;
    }
  }
  return job;
}

async function run(stream, question, onDone) {
  running = { job: write(routeOf(stream, "replays"), { body: question }) };
  button.textContent = "Cancel replay";
  bar.removeAttribute("value");
  bar.hidden = false;
  report("Starting…");
  try {
    const job = await follow(await running.job);
    if (job.state === "failed") report(job.error, true);
    else report(`The replay of ${stream.name} ${job.state === "done" ? "is done" : "was cancelled"}.`);
    if (job.state === "done") await onDone(stream, question, job);
  } catch (error) {
    report(error.message, true);
  }
  running = null;
  button.textContent = "Start replay";
  bar.hidden = true;
}

async function cancel() {
  try {
    await write(`v1/replays/${(await running.job).id}`, { method: "DELETE" });
  } catch (error) {
    report(error.message, true);
  }
}

/** `readForm` gives the stream and the question to replay, or null if the form has a mistake. */
export function connectReplay(readForm, onDone) {
  button.addEventListener("click", () => {
    if (running) return cancel();
    const asked = readForm();
    if (asked) run(asked.stream, asked.question, onDone);
  });
}
