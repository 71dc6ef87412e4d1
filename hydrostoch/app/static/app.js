"use strict";
// The pages work as plain forms. This adds dropping, progress, and memory of what was not yet saved.

const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const page = document.querySelector("main").dataset.page;

// A reload then shows the page afresh: it neither sends a form again nor shows the token.
if (page && (location.pathname !== page || location.search.includes("token="))) {
  history.replaceState(null, "", page + location.hash);
} else {
  history.replaceState(null, "", location.href);
}

// Open what hides a field, and go to it, or to the first cell of the table that stands for it.
function reach(target) {
  for (let box = target.closest("details"); box; box = box.parentElement.closest("details")) box.open = true;
  const within = target.hidden ? target.parentElement : target;
  const fields = within.matches("input, select, textarea") ? [within] : all("input, select, textarea", within);
  const shown = fields.filter((field) => field.checkVisibility());
  (shown.find((field) => field.hasAttribute("aria-invalid")) || shown[0])?.focus();
}
function reachTheAddress() {
  const target = document.getElementById(decodeURIComponent(location.hash.slice(1)));
  if (target && !target.matches("section, main")) reach(target);
}
addEventListener("hashchange", reachTheAddress);
addEventListener("load", () => {
  const faulty = !location.hash && document.querySelector("[autofocus]");
  faulty ? reach(faulty) : reachTheAddress();
});

// A page may have a large file to read, or a large river to draw, before it can answer.
const busy = document.getElementById("busy");
let waiting;
const wait = () => { clearTimeout(waiting); waiting = setTimeout(() => { busy.hidden = false; }, 1000); };
addEventListener("submit", wait);
for (const link of all("nav a, a.button")) link.addEventListener("click", (e) => e.ctrlKey || e.metaKey || e.shiftKey || wait());
addEventListener("pageshow", () => { clearTimeout(waiting); busy.hidden = true; });

for (const form of all("form.drop")) {
  const input = form.querySelector("input[type=file]");
  input.addEventListener("change", () => form.requestSubmit());
  form.addEventListener("dragover", (event) => { event.preventDefault(); form.classList.add("over"); });
  form.addEventListener("dragleave", () => form.classList.remove("over"));
  form.addEventListener("drop", (event) => {
    event.preventDefault();
    input.files = event.dataTransfer.files;
    form.requestSubmit();
  });
}

// Where the file has changed a field too, the field has what was typed, and a button the file's text.
function offer(field, text) {
  const note = Object.assign(document.createElement("span"), { className: "fault", role: "alert" });
  const button = Object.assign(document.createElement("button"), { type: "button", textContent: "Use that" });
  Object.assign(button.dataset, { for: field.id, text });
  note.append(`The file now has ${text ? `"${text}"` : "nothing"} here. `, button, " or save your own.");
  document.getElementById(`${field.id}:help`).prepend(note);
}
document.addEventListener("click", ({ target }) => {
  const field = target.dataset.for && document.getElementById(target.dataset.for);
  if (!field) return;
  field.value = target.dataset.text;
  for (const kind of ["input", "change"]) field.dispatchEvent(new Event(kind, { bubbles: true }));
  target.parentElement.remove();
  reach(field);
});

// What was typed is kept until the study holds it. A row is known by its name, since rows may move.
if (!page) sessionStorage.removeItem("sent");  // the form was refused, so it is still needed
for (const form of all("form[data-keeps]")) {
  const key = `typed ${form.getAttribute("action")} ${form.dataset.keeps}`;
  const was = (name) => form.elements[`was:${name}`];
  const label = (field) => field.name.replace(/^\w+\.\d+\./, (row) => `${row.split(".")[0]} ${was(`${row}name`).value} `);
  const fields = [...form.elements].filter((field) => was(field.name));
  const remember = () => {
    const changed = fields.filter((field) => field.value !== was(field.name).value);
    sessionStorage.setItem(key, JSON.stringify(Object.fromEntries(changed.map((f) => [label(f), [f.value, was(f.name).value]]))));
    const state = document.getElementById("state");
    if (state && changed.length) state.textContent = "Not saved yet.";
  };
  const sent = sessionStorage.getItem("sent") === key;
  const typed = sent ? {} : JSON.parse(sessionStorage.getItem(key) || "{}");
  if (sent) sessionStorage.removeItem("sent");
  for (const field of fields.filter((field) => label(field) in typed)) {
    const [text, before] = typed[label(field)];
    if (![text, before].includes(field.value)) offer(field, field.value);
    field.value = text;
    for (let box = field.closest("details"); box; box = box.parentElement.closest("details")) box.open = true;
  }
  remember();
  form.addEventListener("input", remember);
  form.addEventListener("submit", () => sessionStorage.setItem("sent", key));
  // Enter in the name of a new value adds that, where elsewhere it only saves.
  form.querySelector("#new-value-name")?.addEventListener("keydown", (event) => {
    if (event.key !== "Enter") return;
    event.preventDefault();
    form.requestSubmit(form.querySelector("button[value=values]"));
  });
}

for (const button of all("[data-ask]")) {
  button.addEventListener("click", (event) => confirm(button.dataset.ask) || event.preventDefault());
}

// A finished run replaces its own outcome alone, so that nothing typed meanwhile is lost.
async function refresh(outcome, response) {
  const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
  const own = fresh.getElementById(outcome.id);
  if (!own) return location.reload();
  const focused = outcome.contains(document.activeElement) || location.hash === `#${outcome.closest("section")?.id}`;
  outcome.replaceWith(own);
  own.tabIndex = -1;
  if (focused && document.activeElement === document.body) own.focus({ preventScroll: true });
  all("form[data-progress]", own).forEach(follow);
}

async function follow(form) {
  const status = form.querySelector("[role=status]");
  const bar = form.querySelector("progress");
  try {
    const run = await (await fetch(form.dataset.progress)).json();
    if (run.state !== "running") return refresh(form.closest(".outcome"), await fetch(page));
    if (status.textContent !== run.stage) status.textContent = run.stage;
    const headline = form.nextElementSibling;
    if (headline.textContent !== run.headline) headline.textContent = run.headline;
    if (run.share === null) bar.removeAttribute("value"); else bar.value = run.share;
    setTimeout(() => follow(form), 400);
  } catch {
    status.textContent = "The app has stopped. Start it again with: hydrostoch app";
  }
}
all("form[data-progress]").forEach(follow);

for (const form of all("form[data-at-once]")) {
  form.hidden = true;
  fetch(form.action, { method: "POST" }).then((response) => refresh(form.nextElementSibling, response));
}

// The changes of a what-if: each row has a list of the study's fields, and a value.
function offerChange(row) {
  const [list, value] = all("select, textarea", row);
  const explain = () => { row.querySelector(".help").textContent = list.selectedOptions[0].dataset.help; };
  const fit = () => { value.rows = Math.min(value.value.split("\n").length, 8); };
  list.addEventListener("change", () => { value.value = list.selectedOptions[0].dataset.now; explain(); fit(); });
  value.addEventListener("input", fit);
  value.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" || event.shiftKey || value.rows > 1) return;  // a curve has lines
    event.preventDefault();
    value.form.requestSubmit();
  });
  explain();
}
all(".change").forEach(offerChange);
document.getElementById("another")?.addEventListener("click", () => {
  const rows = all(".change"), row = rows.at(-1).cloneNode(true);
  const [list, value] = all("select, textarea", row);
  list.value = value.value = "";
  list.ariaLabel = `Change ${rows.length + 1}`;
  Object.assign(value, { ariaLabel: `New value ${rows.length + 1}`, ariaInvalid: null, rows: 1 });
  row.querySelector(".fault")?.remove();
  rows.at(-1).after(row);
  offerChange(row);
  list.focus();
});
