// The map's canvas: its size, its zoom, and what the pointer and the keys do.

import { find, setText } from "./dom.js";
import { paint } from "./paint.js";
import { select, zoom, zoomIdentity } from "./vendor/d3.js";

const MOST_ZOOM = 400;
/** How far an arrow key moves the map. */
const STEP_PIXELS = 60;
/** How near a mark the pointer must be to highlight it. */
const REACH_PIXELS = 12;
const TIP_GAP_PIXELS = 14;
/** How long a center of a window takes to move to its new place. */
const GLIDE_MILLISECONDS = 700;
const reducedMotion = matchMedia("(prefers-reduced-motion: reduce)");
const canvas = find("#map canvas");
const tip = find("#tip");
const selection = select(canvas);
/** The scene with the pixel of each mark, before the zoom in `view`. */
let picture = null;
let view = zoomIdentity;
let highlighted = null;
let isRedrawPending = false;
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
  zooming.translateBy(selection, (-right * STEP_PIXELS) / view.k, (-down * STEP_PIXELS) / view.k);
const KEYS = {
  "+": () => zooming.scaleBy(selection, 2),
  "=": () => zooming.scaleBy(selection, 2),
  "-": () => zooming.scaleBy(selection, 0.5),
  0: () => zooming.transform(selection, zoomIdentity),
  ArrowLeft: () => move(-1, 0),
  ArrowRight: () => move(1, 0),
  ArrowUp: () => move(0, -1),
  ArrowDown: () => move(0, 1),
};

/** How much of its trail a center has yet to glide along, from 1 to 0. */
function remainingGlide() {
  if (reducedMotion.matches || !picture.origins.size) return 0;
  return Math.max(0, 1 - (performance.now() - shownAt) / GLIDE_MILLISECONDS) ** 2;
}

function redraw() {
  if (isRedrawPending) return;
  isRedrawPending = true;
  requestAnimationFrame(() => {
    isRedrawPending = false;
    // Setting the size also clears the canvas.
    canvas.width = canvas.clientWidth * devicePixelRatio;
    canvas.height = canvas.clientHeight * devicePixelRatio;
    if (!picture) return;
    const left = remainingGlide();
    paint(canvas, picture, view, highlighted, left);
    if (left) redraw();
  });
}

function layOut(scene, keptFrame) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const marks = [...scene.centers, ...scene.outliers, ...scene.cells, ...scene.trails];
  const frame = keptFrame ?? scene.space.fit(marks.map((mark) => mark.place), width, height);
  const pixels = new Map(marks.map((mark) => [mark, frame.project(mark.place)]));
  const balls = scene.centers.map((center) => frame.ball(center.place, scene.radius));
  // A step across the antimeridian would streak over the whole map.
  const across = (trail) => Math.abs(pixels.get(trail)[0] - pixels.get(trail.center)[0]);
  const short = scene.trails.filter((trail) => across(trail) < width / 3);
  const origins = new Map(short.map((trail) => [trail.center, pixels.get(trail)]));
  picture = { scene, frame, pixels, balls, origins, width };
  zooming.translateExtent([[0, 0], [width, height]]);
  redraw();
}

function highlight(mark) {
  if (mark !== highlighted) redraw();
  highlighted = mark;
  setText(tip, mark ? [mark.name, mark.note].filter(Boolean).join(": ") : "");
  if (!mark) return;
  const [x, y] = view.apply(picture.pixels.get(mark));
  const left = Math.min(x - tip.offsetWidth / 2, picture.width - tip.offsetWidth);
  tip.style.left = `${Math.max(0, left)}px`;
  tip.style.top = `${y + TIP_GAP_PIXELS}px`;
}

function highlightNear({ offsetX, offsetY }) {
  if (!picture) return;
  const isNear = (mark) => {
    const [x, y] = view.apply(picture.pixels.get(mark));
    return Math.hypot(x - offsetX, y - offsetY) < REACH_PIXELS;
  };
  highlight(picture.scene.centers.find(isNear) ?? picture.scene.outliers.find(isNear) ?? null);
}

/** Draw a scene, or nothing. A zoomed map stays where it is. */
export function showMap(scene) {
  highlight(null);
  shownAt = performance.now();
  if (scene) return layOut(scene, view.k > 1 ? picture?.frame : null);
  picture = null;
  KEYS[0]();
}

export function goToCenter(center) {
  zooming.scaleTo(selection, Math.max(view.k, 2));
  zooming.translateTo(selection, ...picture.pixels.get(center));
  highlight(center);
  canvas.scrollIntoView({ block: "nearest" });
}

selection.call(zooming);
canvas.addEventListener("pointermove", highlightNear);
canvas.addEventListener("click", highlightNear);
canvas.addEventListener("mouseleave", () => highlight(null));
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
  highlight(null);
  layOut(picture.scene);
  KEYS[0]();
}).observe(canvas);
