// The curve's picture: two lines, the band between them, and a button for each k.

import { svg } from "./dom.js";
import { figure, roundedDown, roundedUp } from "./numbers.js";
import { ticks } from "./vendor/d3.js";

const [LEFT, RIGHT, TOP, BOTTOM] = [54, 408, 24, 194];

export function plot(picture, points, { unit, current, choose }) {
  if (!points.length) return picture.replaceChildren();
  const highest = 1.05 * Math.max(...points.map((point) => point.radius)) || 1;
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
