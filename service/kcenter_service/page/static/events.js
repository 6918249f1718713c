// A stream's standing answer as the solver pushes it. An EventSource could not carry the token.

import { pause, respond, routeOf } from "./api.js";

const RETRY_MILLISECONDS = 1000;

/** Call `onAnswer` with each answer, until `signal` aborts. A lost connection is made again. */
export async function listen(stream, signal, onAnswer) {
  while (!signal.aborted) {
    try {
      const response = await respond(routeOf(stream, "centers/events?certificates=true"), { signal });
      const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
      let unread = "";
      for (let part = await reader.read(); !part.done; part = await reader.read()) {
        const lines = (unread + part.value).split("\n");
        unread = lines.pop();
        const newest = lines.findLast((line) => line.startsWith("data: "));
        if (newest) await onAnswer(JSON.parse(newest.slice("data: ".length)));
      }
    } catch {
      // The counts, which the page polls, tell the user what is wrong.
    }
    await pause(RETRY_MILLISECONDS);
  }
}
