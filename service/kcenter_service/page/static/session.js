// Which stream and question the page is on, and when they are asked again.

import { request, routeOf } from "./api.js";
import { find, say } from "./dom.js";
import { landLoaded } from "./globe.js";
import { showAnswer, showNoAnswer } from "./show.js";
import { panesAt } from "./time.js";

/** As many as a canvas draws smoothly. */
const MOST_CELLS = 20_000;
let stream = null;
let question = null;
let shown = null;
let asking = null;
/** The position at which the question was last answered or refused; null to ask again. */
let settledAt = null;
let restUntil = 0;

/** What an answer depends on, from it or from a status: the offsets, and the panes in its span. */
function positionOf({ offsets, window, to = window?.to }) {
  const panes = to && question.last && panesAt(to, question.last, stream.window);
  return JSON.stringify([Object.entries(offsets).filter(([, at]) => at), panes]);
}

export const currentStream = () => stream;

export function showFailure(text) {
  say(find("#failure"), text && shown ? `${text} The last answer is still shown.` : text);
}

/** Fetch an answer and the cells, and show them unless another question has come since. */
async function load(getAnswer, replay) {
  asking?.abort();
  const { signal } = (asking = new AbortController());
  const began = performance.now();
  find("#busy").hidden = false;
  try {
    const { last } = question;
    const query = new URLSearchParams({ most: MOST_CELLS, ...(last && { last }) });
    // Together, or cells that came during the solve would lie outside the answer's circles.
    const [answer, cells] = await Promise.all([
      getAnswer(signal),
      request(routeOf(stream, `cells?${query}`), { signal }),
    ]);
    const land = await landLoaded;
    if (signal.aborted) return;
    const hasDrifted = stream.window && !replay && shown?.question === question;
    const formerCenters = hasDrifted ? shown.answer.centers : [];
    shown = { stream, question, answer, cells, replay, formerCenters };
    settledAt = positionOf(answer);
    showFailure("");
    showAnswer(shown, land);
  } catch (error) {
    if (signal.aborted) return;
    settledAt = error.isPassing || error.status === 401 ? null : positionOf(stream);
    showFailure(error.message);
    if (!shown) showNoAnswer("There is no answer to show.");
  }
  asking = null;
  find("#busy").hidden = true;
  // Rest for as long as that took, so that an open page leaves the solver half of its time.
  restUntil = 2 * performance.now() - began;
}

export function ask(next = question) {
  question = next;
  return load((signal) => request(routeOf(stream, "solution"), { body: question, signal }));
}

export function open(next, first) {
  stream = next;
  shown = null;
  showFailure("");
  showNoAnswer("Loading…");
  return ask(first);
}

export function close(notice) {
  asking?.abort();
  stream = shown = asking = null;
  find("#busy").hidden = true;
  showFailure("");
  showNoAnswer(notice);
}

export async function showReplay(replayed, asked, job) {
  if (replayed.name !== stream?.name) return;
  question = asked;
  await load(() => job.answer, job.id);
}

/** Take a stream's new counts, and ask again if its offsets or its panes have moved. */
export function follow(status, isLive) {
  stream = status;
  if (asking || shown?.replay || performance.now() < restUntil) return;
  if (settledAt === null || (isLive && settledAt !== positionOf(status))) ask();
}
