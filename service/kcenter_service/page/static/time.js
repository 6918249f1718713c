// Lengths and spans of time, for streams with a window.

const SECONDS = { w: 604_800, d: 86_400, h: 3600, m: 60, s: 1, ms: 0.001 };
const PART = /([\d.]+) ?(ms|[smhdw])?/g;

/** A length as a question's `last` spells it, such as 90s. */
export function durationText(seconds) {
  const unit = ["d", "h", "m"].find((each) => seconds % SECONDS[each] === 0) ?? "s";
  return `${seconds / SECONDS[unit]}${unit}`;
}

/** The reverse. It is the solver that refuses a bad spelling. */
export function parseDuration(text) {
  const parts = [...text.matchAll(PART)];
  return parts.reduce((sum, [, count, unit = "s"]) => sum + count * SECONDS[unit], 0);
}

/** The oldest and the newest pane that `last` reaches, if it ends at the time `to`. */
export function panesAt(to, last, { pane_seconds }) {
  const end = Date.parse(to) / 1000;
  return [end - parseDuration(last), end].map((time) => Math.floor(time / pane_seconds));
}

/** An answer's span to the second, or in full if its panes are shorter than that. */
export function spanText({ from, to }, { pane_seconds }) {
  const parts = (time) => time.replace(pane_seconds < 1 ? "Z" : /(\.\d+)?Z/, "").split("T");
  const [[firstDay, start], [lastDay, end]] = [from, to].map(parts);
  return `from ${firstDay} ${start} to ${lastDay === firstDay ? "" : `${lastDay} `}${end} UTC`;
}
