// Disturbance records: a way to upload one, and what became of those that were.

import { path, query, request } from "./api.js";
import { h } from "./dom.js";
import { count, dateAndClock } from "./format.js";
import { ask, field } from "./forms.js";
import { canOperate } from "./live.js";
import { button, panel, tag, toast } from "./widgets.js";

const UPLOAD_MS = 300000;
const OUTCOMES = { waiting: ["Waiting"], added: ["Added"], no_incident: ["Shows no incident"], failed: ["Failed", "medium"] };

function upload() {
  const about = "A COMTRADE .cff file, or a .zip of .cfg and .dat files. Each record joins the incident that it shows, or makes one.";
  const file = field("File", h("input", { type: "file", name: "file", accept: ".cff,.zip", required: true }));
  ask("Add a disturbance record", [h("p", { class: "muted" }, about), file], "Upload", async ({ file }) => {
    const { records, refused } = await request("POST", `records${query({ name: file.name })}`, file, UPLOAD_MS);
    const stored = `${count(records.length, "record")} stored.`;
    if (refused.length) throw new Error(`${stored} Not taken: ${refused.join("; ")}`);
    toast(stored);
  });
}

export const uploadButton = () => canOperate() && button("Add a record", upload, { key: "upload" });

export const recordsPanel = (title, records, own) =>
  records.length > 0 && panel({ title }, h("ul", { class: "text" }, records.map(({ digest, name, status, incident, start, notes }) =>
    h("li", { key: digest },
      h("p", { class: "line" },
        h("span", {}, h("a", { href: path`api/v1/records/${digest}/files`, download: true }, name), " ", tag(...(OUTCOMES[status] ?? [status])), " ",
          incident && incident !== own && h("a", { href: path`#/incidents/${incident}` }, "Its incident")),
        h("time", { class: "muted" }, dateAndClock(start))),
      notes.map((note) => h("p", { class: "muted" }, note))))));
