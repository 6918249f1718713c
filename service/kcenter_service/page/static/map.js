// The map's canvas: its size, its zoom, and what the pointer and the keys do.

import { find, say } from "./dom.js";
import { paint } from "./paint.js";
import { select, zoom, zoomIdentity } from "./vendor/d3.js";

const MOST_ZOOM = 400;
const STEP_PIXELS = 60;
const REACH_PIXELS = 12;
const GLIDE_MILLISECONDS = 700;
const stillness = matchMedia("(prefers-reduced-motion: reduce)");
const canvas = find("#map canvas");
const tip = find("#tip");
const surface = select(canvas);
let picture = null;
let view = zoomIdentity;
let chosen = null;
let isDue = false;
let shownAt = 0;

const zooming = zoom()
  .scaleExtent([1, MOST_ZOOM])
  // One finger scrolls the page, until the map is zoomed.
  .filter((event) => !event.button && (view.k > 1 || event.touches?.length !== 1))
  .on("zoom", ({ transform }) => {
    view = transform;
    canvas.classList.toggle("zoomed", view.k > 1);
    tip.hidden = true;
    redraw();
  });

const move = (right, down) =>
  zooming.translateBy(surface, (-right * STEP_PIXELS) / view.k, (-down * STEP_PIXELS) / view.k);
const KEYS = {
  "+": () => zooming.scaleBy(surface, 2),
  "=": () => zooming.scaleBy(surface, 2),
  "-": () => zooming.scaleBy(surface, 0.5),
  0: () => zooming.transform(surface, zoomIdentity),
  ArrowLeft: () => move(-1, 0),
  ArrowRight: () => move(1, 0),
  ArrowUp: () => move(0, -1),
  ArrowDown: () => move(0, 1),
};

/** How much of its trail a center has yet to glide along, from 1 to 0. */
function wayLeft() {
  if (stillness.matches || !picture.origins.size) return 0;
  return Math.max(0, 1 - (performance.now() - shownAt) / GLIDE_MILLISECONDS) ** 2;
}

function redraw() {
  if (isDue) return;
  isDue = true;
  requestAnimationFrame(() => {
    isDue = false;
    // Setting the size also clears the canvas.
    canvas.width = canvas.clientWidth * devicePixelRatio;
    canvas.height = canvas.clientHeight * devicePixelRatio;
    if (!picture) return;
    const left = wayLeft();
    paint(canvas, picture, view, chosen, left);
    if (left) redraw();
  });
}

function layOut(scene, keptFrame) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const marks = [...scene.centers, ...scene.outliers, ...scene.cells, ...scene.trails];
  const frame = keptFrame ?? scene.space.fit(marks.map((mark) => mark.place), width, height);
  const spots = new Map(marks.map((mark) => [mark, frame.project(mark.place)]));
  const balls = scene.centers.map((center) => frame.ball(center.place, scene.radius));
  // A step across the antimeridian would streak over the whole map.
  const isShort = (trail) => Math.abs(spots.get(trail)[0] - spots.get(trail.center)[0]) < width / 3;
  const origins = new Map(scene.trails.filter(isShort).map((each) => [each.center, spots.get(each)]));
  picture = { scene, frame, spots, balls, origins, width };
  zooming.translateExtent([[0, 0], [width, height]]);
  redraw();
}

function point(mark) {
  if (mark !== chosen) redraw();
  chosen = mark;
  say(tip, mark ? [mark.name, mark.note].filter(Boolean).join(": ") : "");
  if (!mark) return;
  const [x, y] = view.apply(picture.spots.get(mark));
  const left = Math.min(x - tip.offsetWidth / 2, picture.width - tip.offsetWidth);
  tip.style.left = `${Math.max(0, left)}px`;
  tip.style.top = `${y + 14}px`;
}

function pointNear({ offsetX, offsetY }) {
  if (!picture) return;
  const isNear = (mark) => {
    const [x, y] = view.apply(picture.spots.get(mark));
    return Math.hypot(x - offsetX, y - offsetY) < REACH_PIXELS;
  };
  point(picture.scene.centers.find(isNear) ?? picture.scene.outliers.find(isNear) ?? null);
}

/** Draw a scene, or nothing. A zoomed map stays where it is. */
export function showMap(scene) {
  point(null);
  shownAt = performance.now();
  if (scene) return layOut(scene, view.k > 1 ? picture?.frame : null);
  picture = null;
  KEYS[0]();
}

export function goToCenter(center) {
  zooming.scaleTo(surface, Math.max(view.k, 2));
  zooming.translateTo(surface, ...picture.spots.get(center));
  point(center);
  canvas.scrollIntoView({ block: "nearest" });
}

surface.call(zooming);
canvas.addEventListener("pointermove", pointNear);
canvas.addEventListener("click", pointNear);
canvas.addEventListener("mouseleave", () => point(null));
canvas.addEventListener("keydown", (event) => {
  if (!KEYS[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  KEYS[event.key]();
});
for (const button of find("#zoom").children) {
  button.addEventListener("click", KEYS[button.dataset.key]);
}
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
new ResizeObserver(() => {
  if (!picture) return;
  point(null);
  layOut(picture.scene);
  KEYS[0]();
}).observe(canvas);
