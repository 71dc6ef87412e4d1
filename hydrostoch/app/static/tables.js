"use strict";
// Tables for curves and for stages. Each only edits the text of its field, which is what is saved:
// a curve as tabs and lines, lines as "60% | 40%", and a staged value as "by drought: 5 Mm3 | 4 Mm3".

const make = (tag, keys = {}, ...inside) => {
  const element = Object.assign(document.createElement(tag), keys);
  element.append(...inside);
  return element;
};
const labelOf = (field) => field.labels[0].textContent;
const withoutLastEmpty = (items, isEmpty) => items.slice(0, items.findLastIndex((item) => !isEmpty(item)) + 1);
const byBars = (text) => withoutLastEmpty(text.split("|").map((part) => part.trim()), (part) => !part);

function editorOf(field) {
  const editor = make("div", { className: "editor" }), table = make("table", { className: "cells", hidden: true });
  const focused = document.activeElement === field;
  field.replaceWith(editor);
  editor.append(field, table);
  if (focused) field.focus();
  const cell = (value, ariaLabel, placeholder = "") => make("td", {}, make("input", {
    value, ariaLabel, placeholder, autocomplete: "off", spellcheck: false, ariaInvalid: field.ariaInvalid,
  }));
  const texts = () => [...table.rows].map((row) => all("input", row).map((input) => input.value.trim()));
  const write = (text) => {
    field.value = text;
    field.dispatchEvent(new Event("input", { bubbles: true }));
  };
  const show = (rows) => {
    table.replaceChildren(...rows);
    table.hidden = !rows.length;
    field.hidden = rows.length > 0;
    for (const input of all("input", table)) input.setAttribute("aria-describedby", `${field.id}:help`);
  };
  field.labels[0].addEventListener("click", () => reach(field));
  return { editor, table, cell, texts, write, show };
}

const HEADINGS = {
  curve: "Level (m)\tStorage (Mm3)\tArea (km2)",
  tailwater: "Discharge (m3/s)\tLevel (m)",
  efficiency: "Head (m)\tEfficiency",
};
for (const field of all("textarea[data-table]")) {
  const { editor, table, cell, texts, write, show } = editorOf(field);
  const row = (cells, at) => make("tr", {}, ...cells.map((text, column) =>
    cell(text, `${labelOf(field)}, ${at ? `row ${at}` : "heading"}, column ${column + 1}`)));
  const toggle = make("button", { type: "button" });
  const draw = (text = field.value) => {
    const rows = text.includes("\t") ? text.trimEnd().split(/\r?\n/).map((line) => line.split("\t")) : [];
    const width = Math.max(...rows.map((cells) => cells.length));
    show(rows.length ? [...rows, []].map((cells, at) => row(Array.from({ length: width }, (_, c) => cells[c] || ""), at)) : []);
    toggle.textContent = rows.length ? "As text" : "As a table";
    toggle.ariaLabel = `${labelOf(field)} ${toggle.textContent.toLowerCase()}`;
  };
  const save = () => {
    const rows = texts().filter((cells) => cells.some(Boolean));
    const used = rows[0]?.map((_, column) => rows.slice(1).some((cells) => cells[column]));
    write(rows.length > 1 ? rows.map((cells) => cells.filter((_, column) => used[column]).join("\t")).join("\n") : "");
  };
  table.classList.add("headed");
  editor.append(toggle);
  toggle.addEventListener("click", () => {
    draw(table.hidden ? (field.value.includes("\t") ? field.value : field.dataset.rows || HEADINGS[field.dataset.table]) : "");
    if (table.hidden) field.rows = Math.min(field.value.split("\n").length + 1, 12);
    reach(field);
  });
  field.addEventListener("change", () => field.hidden && draw());
  field.addEventListener("paste", () => setTimeout(() => { draw(); reach(field); }));
  table.addEventListener("input", () => {
    save();
    const last = texts().at(-1);
    if (last.some(Boolean)) table.append(row(last.map(() => ""), table.rows.length));
  });
  // As in a spreadsheet, a block is pasted from the present cell on. One with headings is a new table.
  table.addEventListener("paste", (event) => {
    const text = event.clipboardData.getData("text/plain").trimEnd();
    if (!/[\t\n]/.test(text)) return;
    event.preventDefault();
    const here = event.target.closest("td"), top = here.parentElement.rowIndex;
    const block = text.split(/\r?\n/).map((line) => line.split("\t"));
    const isNew = block[0].length > 1 && /^\s*\p{L}/u.test(block[0][0]);
    const rows = isNew ? block : texts();
    for (const [down, cells] of isNew ? [] : block.entries()) {
      cells.forEach((own, across) => { (rows[top + down] ||= [])[here.cellIndex + across] = own; });
    }
    draw(rows.map((cells) => cells.join("\t")).join("\n"));
    save();
    reach(field);
  });
  draw();
}

const stagedTables = [];
for (const field of all("input[data-lines]")) {
  const { table, cell, texts, write, show } = editorOf(field);
  const row = (text, at) => make("tr", {}, make("th", {}, `Stage ${at + 1}`),
    cell(text, `${labelOf(field)}, stage ${at + 1}`, at || field.name.endsWith("when") ? "" : "e.g. 60%"));
  const draw = () => show(field.value.startsWith("[") ? [] : [...byBars(field.value), ""].map(row));
  field.addEventListener("change", draw);
  table.addEventListener("input", () => {
    const lines = texts().flat();
    write(withoutLastEmpty(lines, (text) => !text).join(" | "));
    if (lines.at(-1)) table.append(row("", lines.length));
    stagedTables.forEach((redraw) => redraw());
  });
  draw();
}

// Each set of stages by its saved name, with the number of its last stage as it is now typed.
const lastStages = () => new Map(all("input[name^='was:stages.'][name$='.name']").map((name) => {
  const lines = (key) => byBars(name.form.elements[name.name.slice(4, -4) + key].value).length;
  return [name.value, lines("below") || lines("when")];
}));
for (const field of lastStages().size ? all("input[data-staged]") : []) {
  const { editor, table, cell, texts, write, show } = editorOf(field);
  const by = make("select", { ariaLabel: `${labelOf(field)} goes by` }, make("option", { value: "" }, "no stages"),
    ...[...lastStages().keys()].map((value) => make("option", { value }, `by ${value}`)));
  const parsed = () => /^by ([^|]+?): (.*)$/s.exec(field.value);
  const rows = (values) => Array.from({ length: Math.max(lastStages().get(by.value) + 1, values.length) }, (_, at) =>
    make("tr", {}, make("th", {}, at ? `Stage ${at}` : "Normally"),
      cell(values[at] || "", `${labelOf(field)}, ${at ? `stage ${at}` : "normally"}`, at ? "a value, or a cut such as -10%" : "")));
  const draw = () => {
    by.value = parsed()?.[1] || "";
    show(by.value ? rows(byBars(parsed()[2])) : []);
  };
  const save = () => write(`by ${by.value}: ${withoutLastEmpty(texts().flat(), (text) => !text).join(" | ")}`);
  editor.prepend(by);
  by.addEventListener("change", () => {
    const values = table.hidden ? [field.value] : byBars(texts().flat().join("|"));
    show(by.value ? rows(values) : []);
    by.value ? save() : write(values[0] || "");
  });
  field.addEventListener("change", draw);
  table.addEventListener("input", save);
  stagedTables.push(draw);
  draw();
}
