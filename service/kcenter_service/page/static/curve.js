// The radius against k. Each point is a solve, so they are asked for on demand, one at a time.

import { request, routeOf } from "./api.js";
import { plot } from "./curve-plot.js";
import { find } from "./dom.js";
import { counted, unitOf } from "./numbers.js";

const MULTIPLES = [0.25, 0.5, 0.75, 1, 1.5, 2];
const INFEASIBLE = 409;
const button = find("#curve button");
const note = find("#curve p");
let shown = null;
let points = [];
let drawing = null;

/** A curve belongs to a stream and to all of a question but its k. */
const subjectOf = (each) => JSON.stringify([each?.stream.name, { ...each?.question, k: 0 }]);

function choose(k) {
  find("#question").elements.k.value = k;
  find("#question").requestSubmit();
}

function replot() {
  const unit = shown ? unitOf(shown.stream.layout) : "";
  plot(find("#curve svg"), points, { unit, current: shown?.question.k, choose });
}

function stop(text) {
  drawing?.abort();
  drawing = null;
  button.textContent = "Draw curve";
  note.textContent = text;
}

async function draw() {
  const { stream, question, answer } = shown;
  const middle = Math.max(4, question.k ?? answer.centers.length);
  const { signal } = (drawing = new AbortController());
  button.textContent = "Stop";
  points = [];
  let refusal = "";
  for (const [at, multiple] of MULTIPLES.entries()) {
    const k = Math.round(middle * multiple);
    note.textContent = `Solving for k = ${k} (${at + 1} of ${MULTIPLES.length})…`;
    try {
      const body = { ...question, k };
      points.push({ k, ...(await request(routeOf(stream, "solution"), { body, signal })) });
    } catch (error) {
      if (signal.aborted) return;
      if (error.status !== INFEASIBLE) return stop(error.message);
      refusal = error.message;
    }
    replot();
  }
  if (!points.length) return stop(refusal);
  stop(
    "The optimum lies between the radius and its lower bound (dashed). " +
      `For ${counted(points.at(-1).points, "point")}, other limits kept.`,
  );
}

export function offerCurve(next) {
  if (subjectOf(next) !== subjectOf(shown)) {
    points = [];
    stop(`What would more centers buy? This asks the question for ${MULTIPLES.length} values of k.`);
  }
  shown = next;
  replot();
}

button.addEventListener("click", () => (drawing ? stop("Stopped.") : draw()));
