// Asking for a key.

import { get, route, setKey } from "./api.js";
import { brand } from "./frame.js";
import { failure } from "./ui/cards.js";
import { h } from "./ui/dom.js";
import { field, form, input, submitButton } from "./ui/forms.js";

/** `reason` is the refusal of the last key, if there was one. */
export function signIn(signedIn, reason) {
  const key = input("key", {
    type: "password",
    required: true,
    autofocus: true,
    pattern: "[ -~]+",
  });
  const submit = async () => {
    setKey(key.value.trim());
    try {
      await get(route("models", { limit: 1 }));
    } catch (error) {
      setKey(null);
      throw error;
    }
    signedIn();
  };
  const hint = [
    "The service showed its first key when it started, and ",
    h("code", "creditcycle keys create"),
    " makes more. It is kept only until you close this tab.",
  ];
  return h(
    "main.sign-in",
    h(
      ".card.stack",
      brand(),
      h("h1", "Sign in"),
      reason && failure(reason),
      form(submit, field("API key or bearer token", key, hint), submitButton("Sign in")),
    ),
  );
}
