// The radius against k. Each point is a solve, so they are asked for on demand, one at a time.

import { request, routeOf } from "./api.js";
import { find, svg } from "./dom.js";
import { counted, figure, roundedDown, roundedUp, unitOf } from "./numbers.js";
import { ticks } from "./vendor/d3.js";

/** The values of k to ask for, as multiples of the question's own. */
const MULTIPLES = [0.25, 0.5, 0.75, 1, 1.5, 2];
/** The least k for which those multiples are all different. */
const LEAST_MIDDLE = 4;
/** The plot's area within the picture. */
const [LEFT, RIGHT, TOP, BOTTOM] = [54, 408, 24, 194];
/** Room above the highest point. */
const HEADROOM = 1.05;
const INFEASIBLE = 409;
const button = find("#curve button");
const note = find("#curve p");
let shown = null;
let points = [];
let pending = null;

/** A curve belongs to a stream and to all of a question but its k. */
const curveKey = (each) => JSON.stringify([each?.stream.name, { ...each?.question, k: 0 }]);

function choose(k) {
  find("#question").elements.k.value = k;
  find("#question").requestSubmit();
}

/** Two lines, the band between them, and a button for each k. */
function plot() {
  const picture = find("#curve svg");
  if (!points.length) return picture.replaceChildren();
  const [unit, current] = [unitOf(shown.stream.layout), shown.question.k];
  const highest = HEADROOM * Math.max(...points.map((point) => point.radius)) || 1;
  const x = (k) => LEFT + ((RIGHT - LEFT) * k) / points.at(-1).k;
  const y = (radius) => BOTTOM - ((BOTTOM - TOP) * radius) / highest;
  const line = (name) => points.map((point) => `${x(point.k)},${y(point[name])}`);
  const text = (across, down, anchor, words) =>
    svg("text", { x: across, y: down, "text-anchor": anchor, "aria-hidden": true }, words);
  const dots = points.map(({ k, radius, lower_bound }) => {
    const label =
      `k = ${k}: radius at most ${roundedUp(radius)}${unit}, ` +
      `optimum at least ${roundedDown(lower_bound)}${unit}`;
    const keydown = (event) => {
      if (event.key !== "Enter" && event.key !== " ") return;
      event.preventDefault();
      choose(k);
    };
    const place = { cx: x(k), cy: y(radius), r: 5, class: k === current ? "current" : "" };
    const control = { role: "button", tabindex: 0, click: () => choose(k), keydown };
    return svg("circle", { ...place, ...control }, svg("title", {}, label));
  });
  const focused = [...picture.querySelectorAll("circle")].indexOf(document.activeElement);
  picture.replaceChildren(
    ...ticks(0, highest, 4).flatMap((tick) => [
      svg("line", { x1: LEFT, x2: RIGHT, y1: y(tick), y2: y(tick) }),
      text(LEFT - 8, y(tick) + 4, "end", figure(tick)),
    ]),
    text(0, 12, "start", unit ? `radius,${unit}` : "radius"),
    text(LEFT - 8, BOTTOM + 20, "end", "k"),
    ...points.map(({ k }) => text(x(k), BOTTOM + 20, "middle", k)),
    svg("polygon", { points: [...line("radius"), ...line("lower_bound").reverse()].join(" ") }),
    svg("polyline", { class: "lower", points: line("lower_bound").join(" ") }),
    svg("polyline", { points: line("radius").join(" ") }),
    ...dots,
  );
  dots[focused]?.focus({ preventScroll: true });
}

function stop(text) {
  pending?.abort();
  pending = null;
  button.textContent = "Draw curve";
  note.textContent = text;
}

async function draw() {
  const { stream, question, answer } = shown;
  const middle = Math.max(LEAST_MIDDLE, question.k ?? answer.centers.length);
  const { signal } = (pending = new AbortController());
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
    plot();
  }
  if (!points.length) return stop(refusal);
  stop(
    "The optimum lies between the radius and its lower bound (dashed). " +
      `For ${counted(points.at(-1).points, "point")}, other limits kept.`,
  );
}

export function updateCurve(next) {
  if (curveKey(next) !== curveKey(shown)) {
    points = [];
    stop(`What would more centers buy? This asks the question for ${MULTIPLES.length} values of k.`);
  }
  shown = next;
  plot();
}

button.addEventListener("click", () => (pending ? stop("Stopped.") : draw()));
