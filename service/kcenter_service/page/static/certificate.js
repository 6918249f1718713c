// What an answer proves, as one sentence and three figures.

import { find, html, setText } from "./dom.js";
import { counted, roundedDown, roundedUp, unitOf, whole } from "./numbers.js";
import { spanText } from "./time.js";

function outliersText(outliers, { weight }) {
  if (typeof outliers === "string") return weight ? `${outliers} of the weight` : outliers;
  return weight ? `a weight of ${whole(outliers)}` : whole(outliers);
}

function covered(points, outliers, layout) {
  if (!outliers) return points === 1 ? "the one point" : `all ${counted(points, "point")}`;
  return `all but ${outliersText(outliers, layout)} of ${counted(points, "point")}`;
}

function proof(answer, unit) {
  if (answer.radius <= answer.lower_bound) return "no choice under these limits is better";
  if (answer.ratio === null) return "nothing is proved yet about the best possible radius";
  const bound = roundedDown(answer.lower_bound) + unit;
  return `no choice under these limits can do better than ${bound}`;
}

function sentence({ stream: { layout, window }, question, answer }) {
  const unit = unitOf(layout);
  const fixed = question.fixed?.length ? ` and ${counted(question.fixed.length, "fixed one")}` : "";
  const verb = answer.centers.length === 1 && !fixed ? "covers" : "cover";
  const span = window ? ` ${spanText(answer, window)}` : "";
  return (
    `${counted(answer.centers.length, "center")}${fixed} ${verb} ` +
    `${covered(answer.points, question.outliers, layout)}${span} within ` +
    `${roundedUp(answer.radius)}${unit}, and ${proof(answer, unit)}.`
  );
}

function emptyNotice({ stream: { name, window }, answer }) {
  const { rejected, late } = answer;
  const sentences = [
    answer.from
      ? `There are no points ${spanText(answer, window)}.`
      : "This stream has no points yet.",
    window?.expired && `${counted(window.expired, "point")} left the window.`,
    late && `${counted(late, "point")} came too late for the window.`,
    late && window.end === "clock" && `For recorded data, set window_end = "event".`,
    rejected
      ? (answer.warnings.find((each) => each.includes("rejected")) ?? `${whole(rejected)} rejected.`)
      : `Send some with “kcenter publish ${name} FILE”, and they will appear here.`,
  ];
  return sentences.filter(Boolean).join(" ");
}

/** A state with no certificate, such as loading or an empty stream. */
export function showNotice(text) {
  setText(find("#certificate"), text);
  find("#bounds").hidden = true;
  find("#warnings").replaceChildren();
}

export function showCertificate(shown) {
  const { stream, answer } = shown;
  const unit = unitOf(stream.layout);
  if (answer.points) {
    const figures = [
      [answer.exact ? "Exact radius" : "Radius at most", roundedUp(answer.radius) + unit],
      ["Optimum at least", roundedDown(answer.lower_bound) + unit],
      ["Certified ratio", answer.ratio === null ? "none" : roundedUp(answer.ratio)],
    ].map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value)));
    setText(find("#certificate"), sentence(shown));
    find("#bounds").replaceChildren(...figures);
    find("#bounds").hidden = false;
  } else {
    showNotice(emptyNotice(shown));
  }
  find("#warnings").replaceChildren(...answer.warnings.map((text) => html("li", {}, text)));
}
