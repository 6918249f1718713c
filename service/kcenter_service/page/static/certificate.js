// What an answer proves, as one sentence and three figures.

import { find, html, setText } from "./dom.js";
import { amount, counted, figure, roundedDown, roundedUp, unitOf, whole } from "./numbers.js";
import { spanText } from "./time.js";

function outliersText(outliers, { weight }) {
  if (typeof outliers === "string") return weight ? `${outliers} of the weight` : outliers;
  return weight ? `a weight of ${amount(outliers)}` : whole(outliers);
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

/** A whole weight is shown as it is, and a fraction so that it is still a bound. */
const weightBound = (value, round) => (Number.isInteger(value) ? whole(value) : round(value, 6));

/** For each kind of answer: what is covered, within what, what is proved, and two figures. */
function claimsOf({ stream: { layout }, question, answer }) {
  const unit = unitOf(layout);
  const points = covered(answer.points, question.outliers, layout);
  const given = figure(answer.radius, 15) + unit;
  const optimal = answer.ratio === 1 && "no choice under these limits is better";
  if (answer.objective === "fewest") {
    const least = whole(answer.lower_bound);
    return {
      points,
      radius: given,
      proof: optimal || `no choice under these limits can do with fewer than ${least}`,
      figures: { Centers: whole(answer.value), "Optimum at least": least },
    };
  }
  if (answer.objective === "most") {
    const value = weightBound(answer.value, roundedDown);
    const most = weightBound(answer.upper_bound, roundedUp);
    const part = layout.weight
      ? `a weight of ${value} out of ${amount(answer.weight)}`
      : `${value} of ${counted(answer.points, "point")}`;
    return {
      points: answer.exact ? part : `at least ${part}`,
      radius: given,
      proof: optimal || `no choice under these limits can cover more than ${most}`,
      figures: { [answer.exact ? "Covered" : "Covered at least"]: value, "Optimum at most": most },
    };
  }
  const radius = roundedUp(answer.radius) + unit;
  return {
    points,
    radius,
    proof: proof(answer, unit),
    figures: {
      [answer.exact ? "Exact radius" : "Radius at most"]: radius,
      "Optimum at least": roundedDown(answer.lower_bound) + unit,
    },
  };
}

function sentence({ stream: { window }, question, answer }, claims) {
  const fixed = question.fixed?.length ? ` and ${counted(question.fixed.length, "fixed one")}` : "";
  const verb = answer.centers.length === 1 && !fixed ? "covers" : "cover";
  const span = window ? ` ${spanText(answer, window)}` : "";
  return (
    `${counted(answer.centers.length, "center")}${fixed} ${verb} ` +
    `${claims.points}${span} within ${claims.radius}, and ${claims.proof}.`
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
  const { answer } = shown;
  if (answer.points) {
    const claims = claimsOf(shown);
    const figures = [
      ...Object.entries(claims.figures),
      ["Certified ratio", answer.ratio === null ? "none" : roundedUp(answer.ratio)],
    ].map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value)));
    setText(find("#certificate"), sentence(shown, claims));
    find("#bounds").replaceChildren(...figures);
    find("#bounds").hidden = false;
  } else {
    showNotice(emptyNotice(shown));
  }
  find("#warnings").replaceChildren(...answer.warnings.map((text) => html("li", {}, text)));
}
