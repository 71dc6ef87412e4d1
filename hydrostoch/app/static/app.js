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
  field.dispatchEvent(new Event("input", { bubbles: true }));
  target.parentElement.remove();
  field.focus();
});

// What was typed is kept until the study holds it. A row is known by its name, since rows may move.
if (!page) sessionStorage.removeItem("sent");  // the form was refused, so it is still needed
for (const form of all("form[data-keeps]")) {
  const key = `typed ${form.getAttribute("action")}`;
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
}

for (const button of all("[data-ask]")) {
  button.addEventListener("click", (event) => confirm(button.dataset.ask) || event.preventDefault());
}

// A finished run replaces its own section alone, so that nothing typed elsewhere is lost.
async function refresh(section, response) {
  const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
  const own = section.id && fresh.getElementById(section.id);
  if (!own) return location.reload();
  const focused = section.contains(document.activeElement) || location.hash === `#${own.id}`;
  section.replaceWith(own);
  own.tabIndex = -1;
  if (focused && document.activeElement === document.body) own.focus({ preventScroll: true });
  all("form[data-progress]", own).forEach(follow);
}

async function follow(form) {
  const status = form.querySelector("[role=status]");
  const bar = form.querySelector("progress");
  try {
    const run = await (await fetch(form.dataset.progress)).json();
    if (run.state !== "running") return refresh(form.closest("section"), await fetch(page));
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
  fetch(form.action, { method: "POST" }).then((response) => refresh(form.closest("section"), response));
}

const changed = document.getElementById("changed");
if (changed) {
  const value = document.getElementById("new-value");
  const explain = () => { document.getElementById("change-help").textContent = changed.selectedOptions[0].dataset.help; };
  changed.addEventListener("change", () => { value.value = changed.selectedOptions[0].dataset.now; explain(); });
  value.value ||= changed.selectedOptions[0].dataset.now;
  explain();
}
