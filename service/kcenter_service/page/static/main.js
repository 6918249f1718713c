// The page's start: it polls the list of streams, and connects the controls.
//
// Data flows one way. `question` reads the form, `session` asks the solver, `scene` turns the answer
// into marks, and `show` hands both to the certificate, the map, the table and the other parts.

import { pause, request } from "./api.js";
import { find, html, setText } from "./dom.js";
import { counted, whole } from "./numbers.js";
import { clearGroups, fillDefaults, hasLimits, readQuestion } from "./question.js";
import { connectReplay } from "./replay.js";
import * as session from "./session.js";
import { durationText } from "./time.js";
import { askForToken, storedToken } from "./token.js";

const POLL_MILLISECONDS = 2000;
const selector = find("#stream");
const form = find("#question");
let streams = [];
/** A refused token is not tried again and again. */
let needsToken = false;

function showCounts({ points, rejected, missed, lag, late, window, state, latest }) {
  const pace = lag ? `${counted(lag, "record")} behind` : "up to date";
  const parts = [
    counted(points, latest ? "live point" : "point") +
      (window ? ` in a window of ${durationText(window.seconds)}` : ""),
    late && `${whole(late)} late`,
    window?.early && `${whole(window.early)} ahead of the clock`,
    rejected && `${whole(rejected)} rejected`,
    missed && `${whole(missed)} missed`,
    state === "stopped" ? "stopped" : lag === null ? "Kafka is away" : pace,
  ];
  setText(find("#counts"), parts.filter(Boolean).join(" · "));
}

/** Open the stream that the address names, or else the first. */
function followStream() {
  const named = new URLSearchParams(location.hash.slice(1)).get("stream");
  const stream = streams.find(({ name }) => name === named) ?? streams[0];
  find("#controls").hidden = !stream;
  if (!stream) return session.close("No stream is configured. Add one to kcenter.toml.");
  const isMissing = named && named !== stream.name;
  const notice = isMissing ? `There is no stream ${named}; this is ${stream.name}.` : "";
  setText(find("#connection"), [notice, stream.cause].filter(Boolean).join(" "));
  showCounts(stream);
  if (stream.name === session.currentStream()?.name) {
    return session.follow(stream, find("#live").checked);
  }
  selector.value = stream.name;
  document.title = `${stream.name} · kcenter`;
  clearGroups();
  fillDefaults(stream);
  session.open(stream, readQuestion());
}

async function changeToken(reason) {
  if (!(await askForToken(reason))) return;
  needsToken = false;
  await refresh();
}

function requireToken() {
  if (needsToken) return;
  needsToken = true;
  streams = [];
  selector.replaceChildren();
  find("#controls").hidden = true;
  setText(find("#counts"), "");
  setText(find("#connection"), "");
  session.close("This solver needs a token. Choose Token, above, to enter it.");
  changeToken(storedToken() ? "That token is not valid." : "This solver needs a token.");
}

async function refresh() {
  const token = storedToken();
  try {
    ({ streams } = await request("v1/streams"));
  } catch (error) {
    if (token !== storedToken()) return;
    if (error.status === 401) return requireToken();
    return setText(find("#connection"), `${error.message} The page keeps trying.`);
  }
  const names = streams.map(({ name }) => name);
  if (String(names) !== String([...selector.options].map(({ value }) => value))) {
    selector.replaceChildren(...names.map((name) => html("option", { value: name }, name)));
    selector.value = session.currentStream()?.name;
  }
  followStream();
}

/** The form's question, or null once its mistake has been shown. */
function checkedQuestion() {
  if (!form.reportValidity()) return null;
  const question = readQuestion();
  if (hasLimits(question) || "radius" in question) return question;
  // The solver would quietly answer the stream's default question instead.
  session.showFailure("The question needs a limit on its centers, such as k, or a radius.");
  return null;
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  const question = checkedQuestion();
  if (question) session.ask(question);
});
find("#defaults").addEventListener("click", () => {
  fillDefaults(session.currentStream());
  form.requestSubmit();
});
find("#leave-replay").addEventListener("click", () => session.ask());
find("#open-token").addEventListener("click", () => changeToken("The solver's token, if it has one."));
selector.addEventListener("change", () => {
  location.hash = new URLSearchParams({ stream: selector.value });
});
addEventListener("hashchange", () => streams.length && followStream());
connectReplay(() => {
  const question = checkedQuestion();
  if (!question) return null;
  if (!("radius" in question)) return { stream: session.currentStream(), question };
  session.showFailure("A replay finds the smallest radius, so it takes none. Empty that box first.");
  return null;
}, session.showReplay);

for (;;) {
  if (!document.hidden && !needsToken) await refresh();
  await pause(POLL_MILLISECONDS);
}
