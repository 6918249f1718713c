// The bearer token and its dialog. It lives in the tab's storage, and never in an address.

import { find } from "./dom.js";

const KEY = "kcenter.token";
const dialog = find("#token");
const input = find("#token input");
let token = "";

function withStorage(use) {
  try {
    use(sessionStorage);
  } catch {
    // A browser that blocks storage keeps the token only until a reload.
  }
}

export const storedToken = () => token;

/** Resolves to whether a token was entered. */
export function askForToken(reason) {
  find("#token-reason").textContent = reason;
  input.value = dialog.returnValue = "";
  if (!dialog.open) dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => resolve(dialog.returnValue === "used"), { once: true });
  });
}

withStorage((storage) => (token = storage.getItem(KEY) ?? ""));
find("#token [type=button]").addEventListener("click", () => dialog.close());
find("#token form").addEventListener("submit", (event) => {
  event.preventDefault();
  token = input.value.trim();
  input.value = "";
  withStorage((storage) => storage.setItem(KEY, token));
  dialog.close("used");
});
