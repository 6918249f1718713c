// What an answer proves, as one sentence and three figures.

import { find, html, say } from "./dom.js";
import { counted, roundedDown, roundedUp, unitOf, whole } from "./numbers.js";

function covered(points, outliers, layout) {
  if (!outliers) return points === 1 ? "the one point" : `all ${counted(points, "point")}`;
  const spared = layout.weight ? `a weight of ${whole(outliers)}` : whole(outliers);
  return `all but ${spared} of ${counted(points, "point")}`;
}

function proof(answer, unit) {
  if (answer.radius <= answer.lower_bound) return "no choice under these limits is better";
  if (answer.ratio === null) return "nothing is proved yet about the best possible radius";
  const bound = roundedDown(answer.lower_bound) + unit;
  return `no choice under these limits can do better than ${bound}`;
}

function sentence({ stream: { layout }, question, answer }) {
  const unit = unitOf(layout);
  const fixed = question.fixed?.length ? ` and ${counted(question.fixed.length, "fixed one")}` : "";
  const verb = answer.centers.length === 1 && !fixed ? "covers" : "cover";
  return (
    `${counted(answer.centers.length, "center")}${fixed} ${verb} ` +
    `${covered(answer.points, question.outliers, layout)} within ` +
    `${roundedUp(answer.radius)}${unit}, and ${proof(answer, unit)}.`
  );
}

/** A state with no certificate, such as loading or an empty stream. */
export function showNotice(text) {
  say(find("#certificate"), text);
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
    say(find("#certificate"), sentence(shown));
    find("#bounds").replaceChildren(...figures);
    find("#bounds").hidden = false;
  } else {
    const advice = answer.rejected
      ? `${whole(answer.rejected)} rejected: the topic ${stream.topic}.rejected says why.`
      : `Send some with “kcenter publish ${stream.name} FILE”, and they will appear here.`;
    showNotice(`This stream has no points yet. ${advice}`);
  }
  find("#warnings").replaceChildren(...answer.warnings.map((text) => html("li", {}, text)));
}
