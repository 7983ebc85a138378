// Forms open in a dialog, outside the part of the page that live updates touch.

import { h, remembered } from "./dom.js";
import { sentence } from "./format.js";
import { live, poll } from "./live.js";
import { button } from "./widgets.js";

export const field = (label, control) => h("label", { class: "field" }, h("span", {}, label), control);
export const noteField = (maxlength = 1000) => field("Note", h("textarea", { name: "note", rows: 3, maxlength }));

// With a login, the service knows who it is.
export const nameField = () =>
  !live.session.name && field("Your name", h("input", { name: "by", maxlength: 100, value: remembered("by"), autocomplete: "name" }));
export const signature = () => (live.session.name ? undefined : remembered("by") || undefined);

export const radios = (legend, name, options, chosen) =>
  h("fieldset", { class: "radios" }, h("legend", {}, legend),
    options.map(([value, text]) =>
      h("label", {}, h("input", { type: "radio", name, value, required: true, checked: value === chosen }), text)));

// `send` takes the values. If it fails, the form stays as it was typed and says why.
export function form(fields, action, send, cancel) {
  const problem = h("p", { class: "problem", role: "alert" });
  const submit = h("button", { type: "submit", class: "primary" }, action);
  let sending = false;
  async function onsubmit(event) {
    event.preventDefault();
    if (sending) return;
    const values = Object.fromEntries(new FormData(event.target));
    if ("by" in values) remembered("by", values.by.trim());
    sending = true;
    problem.textContent = "";
    try {
      await send(values);
      poll();
    } catch (error) {
      problem.textContent = sentence(error.message);
    }
    sending = false;
  }
  return h("form", { onsubmit }, fields, problem, h("div", { class: "tools" }, cancel && button("Cancel", cancel), submit));
}

export function ask(title, fields, action, send) {
  const close = () => dialog.close();
  const dialog = h("dialog", { "aria-label": title, onclose: () => dialog.remove() },
    h("h2", {}, title),
    form(fields, action, (values) => send(values).then(close), close));
  document.body.append(dialog);
  dialog.showModal();
}
