// Which stream and question the page is on, and when they are asked again.

import { kindOf, request, routeOf } from "./api.js";
import { find, setText } from "./dom.js";
import { listen } from "./events.js";
import { landLoaded } from "./globe.js";
import { hasLimits } from "./question.js";
import { showAnswer, showNoAnswer } from "./show.js";
import { panesAt } from "./time.js";

/** As many as a canvas draws smoothly. */
const MOST_CELLS = 20_000;
let stream = null;
let question = null;
/** What the page shows; see `showAnswer`. */
let shown = null;
/** Aborts the request that is under way, if there is one. */
let pending = null;
/** The version of the stream for which the question was answered or refused; null to ask again. */
let answeredAt = null;
let pausedUntil = 0;
/** The stream's default question as JSON, if it has one. Its answer is the standing one. */
let standingQuestion = null;
/** Aborts the listening for standing answers, while the page does that. */
let listening = null;

const isStanding = () => JSON.stringify(question) === standingQuestion && !shown?.replay;

function listenIf(isWanted) {
  if (isWanted === Boolean(listening)) return;
  listening?.abort();
  listening = isWanted ? new AbortController() : null;
  if (isWanted) listen(stream, listening.signal, showPushed);
}

function showPushed(answer) {
  if (isStanding() && JSON.stringify(answer) !== JSON.stringify(shown?.answer)) return load(() => answer);
}

/** What an answer depends on: the offsets, the panes in its span and the sites, as in a status. */
function versionOf({ offsets, sites, window, to = window?.to }) {
  const panes = to && question.last && panesAt(to, question.last, stream.window);
  return JSON.stringify([Object.entries(offsets).filter(([, at]) => at), panes, sites?.checksum]);
}

export const currentStream = () => stream;

export function showFailure(text) {
  setText(find("#failure"), text && shown ? `${text} The last answer is still shown.` : text);
}

/** Fetch an answer and the cells, and show them unless another question has come since. */
async function load(getAnswer, replay) {
  pending?.abort();
  const { signal } = (pending = new AbortController());
  const began = performance.now();
  find("#busy").hidden = false;
  try {
    const [{ last }, { sites }] = [question, stream];
    const query = new URLSearchParams({ most: MOST_CELLS, ...(last && { last }) });
    // Together, or cells that came during the solve would lie outside the answer's circles.
    const [answer, cells] = await Promise.all([
      getAnswer(signal),
      request(routeOf(stream, `cells?${query}`), { signal }),
    ]);
    const land = await landLoaded;
    if (signal.aborted) return;
    const canMove = stream.window || answer.version;
    const hasDrifted = canMove && !replay && shown?.question === question;
    // The marks of a version's moves stay for as long as that version does.
    const isSameVersion = answer.version && answer.version === shown?.answer.version;
    const earlier = isSameVersion ? shown.previousCenters : shown?.answer.centers;
    const previousCenters = hasDrifted ? earlier : [];
    shown = { stream, question, answer, cells, replay, previousCenters };
    answeredAt = versionOf({ ...answer, sites });
    showFailure("");
    showAnswer(shown, land);
  } catch (error) {
    if (signal.aborted) return;
    answeredAt = error.isTemporary || error.status === 401 ? null : versionOf(stream);
    showFailure(error.message);
    if (!shown) showNoAnswer("There is no answer to show.");
  }
  pending = null;
  find("#busy").hidden = true;
  // Pause for as long as that took, so that an open page leaves the solver half of its time.
  pausedUntil = 2 * performance.now() - began;
}

export function ask(next = question) {
  question = next;
  listenIf(false);
  if (JSON.stringify(question) === standingQuestion) {
    return load((signal) => request(routeOf(stream, "centers"), { signal }));
  }
  return load((signal) => request(routeOf(stream, kindOf(question)), { body: question, signal }));
}

export function open(next, first) {
  stream = next;
  shown = null;
  standingQuestion = hasLimits(stream.question) ? JSON.stringify(first) : null;
  showFailure("");
  showNoAnswer("Loading…");
  return ask(first);
}

export function close(notice) {
  pending?.abort();
  listenIf(false);
  stream = shown = pending = null;
  find("#busy").hidden = true;
  showFailure("");
  showNoAnswer(notice);
}

export async function showReplay(replayed, asked, job) {
  if (replayed.name !== stream?.name) return;
  question = asked;
  listenIf(false);
  await load(() => job.answer, job.id);
}

/** Take a stream's new counts, and ask again if it has moved. A standing answer is pushed. */
export function follow(status, isLive) {
  stream = status;
  if (pending) return;
  listenIf(isLive && isStanding() && Boolean(shown));
  if (listening || shown?.replay || performance.now() < pausedUntil) return;
  if (answeredAt === null || (isLive && answeredAt !== versionOf(status))) ask();
}
