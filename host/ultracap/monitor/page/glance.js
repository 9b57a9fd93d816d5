// Everything but the charts. Data only ever becomes text nodes, never markup.

const MARKS = { ok: "✓", warn: "▲", limit: "▲", trip: "✕", unknown: "?", notice: "" };
const BANDS = { full: "80–100 %", high: "50–79 %", medium: "30–49 %", low: "5–29 %", empty: "under 5 %" };

export const byId = (id) => document.getElementById(id);

export function element(tag, attributes, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

// Changes only what differs, so that focus, a selection and a click in progress all survive an update.
export function patch(parent, wanted) {
  wanted.forEach((node, place) => {
    const old = parent.childNodes[place];
    if (!old) parent.append(node);
    else if (old.nodeName !== node.nodeName) old.replaceWith(node);
    else if (old.isEqualNode(node)) return;
    else if (old.nodeType === Node.TEXT_NODE) old.data = node.data;
    else {
      for (const { name, value } of node.attributes) old.setAttribute(name, value);
      patch(old, [...node.childNodes]);
    }
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

export const say = (id, text) => patch(byId(id), [new Text(text)]);
const fixed = (value, digits, unit) => // rounded twice, so that there is no "-0.0"
  `${value == null ? "–" : Number(value.toFixed(digits)).toFixed(digits)} ${unit}`.trim();
const kilo = (value, unit) => (value >= 1000 ? fixed(value / 1000, 1, `k${unit}`) : fixed(value, 0, unit));
const farads = (value) => fixed(value, value < 100 ? 1 : 0, "F");

function ohms(value) {
  if (value == null) return "– Ω";
  return value < 1e-3 ? fixed(value * 1e6, 0, "µΩ") : fixed(value * 1e3, value < 0.01 ? 2 : 1, "mΩ");
}

// Two standard deviations, as a share of the estimate.
function doubt(value, deviation) {
  if (!value || deviation == null) return "";
  const percent = (200 * deviation) / value;
  return `±${percent < 9.9 ? (Math.ceil(10 * percent) / 10).toFixed(1) : Math.ceil(percent)} %`;
}

function tile(label, value, ...details) {
  const lines = details.filter(Boolean).map((detail) => element("small", {}, detail));
  return element("div", { class: "tile" }, element("small", {}, label), element("b", {}, value), ...lines);
}

function totals(module) {
  const volts = (key) => fixed(module.settings[key], 2, "V");
  const ratedV = module.cells.length * module.settings["cell.rated_v"] || null;
  const told = module.outputs != null; // by a controller; a table has no contactor, fan, balancer or limits
  return [
    tile("Usable energy", `${fixed(module.usable_percent, 0, "%")} ${module.usable_band ?? ""}`,
      told && `${kilo(module.usable_energy_j, "J")} to empty`, told && `${kilo(module.restorable_energy_j, "J")} to full`),
    tile("Voltage", fixed(module.stack_voltage_v, 2, "V"), `rated ${fixed(ratedV, 1, "V")}`,
      told && module.charge_limit_v && `charge to ${fixed(module.charge_limit_v, 1, "V")}`),
    tile("Current", fixed(module.current_a, 1, "A"), "+ is charging"),
    tile("Highest cell", fixed(module.highest_v, 3, "V"), `rated ${volts("cell.rated_v")}`,
      `trips above ${volts("protection.overvoltage_v")}`),
    tile("Lowest cell", fixed(module.lowest_v, 3, "V"), `minimum ${volts("cell.minimum_v")}`,
      `target ${volts("balancing.target_v")}`),
    tile("Temperature", fixed(module.temperature_c, 0, "°C"),
      told && `board ${fixed(module.board_temperature_c, 0, "°C")}`,
      told && `fan ${module.outputs.includes("fan") ? "on" : "off"}`),
    ...(told ? controllerTiles(module) : []),
  ];
}

function backupTile(module) {
  const duty = `${kilo(module.settings["backup.power_w"], "W")} for ${module.settings["backup.duration_s"]} s`;
  return tile("Hold-up", `${module.backup_ready ? MARKS.ok : MARKS.trip} ${fixed(Math.floor(10 * module.hold_up_s) / 10, 1, "s")}`,
    duty, `cell ${module.backup_cell ?? "–"} limits`);
}

function controllerTiles(module) {
  return [
    ...(module.backup_ready == null ? [] : [backupTile(module)]),
    tile(module.state_label, module.state ?? "–", module.balanced_cell ? `balancing cell ${module.balanced_cell}` : "not balancing"),
    ...[["Discharge limit", "discharge"], ["Charge limit", "charge"]].map(([label, way]) =>
      tile(label, fixed(module[`${way}_limit_a`], module[`${way}_limit_a`] < 10 ? 1 : 0, "A"),
        `${kilo(module[`${way}_2s_w`], "W")} for 2 s`, `${kilo(module[`${way}_10s_w`], "W")} for 10 s`)),
  ];
}

function cellCard(cell, picked) {
  const row = (...parts) => element("span", {}, ...parts.map((part) => element("span", {}, part)));
  const fill = `width: ${Math.min(cell.usable_percent ?? 0, 100)}%; background: var(--${cell.usable_band})`;
  const mark = cell.level === "ok" ? "↑" : MARKS[cell.level];
  return element("li", {}, element(
    "button", { class: `cell ${cell.level}`, "data-cell": cell.cell, "aria-pressed": cell.cell === picked },
    row(element("small", {}, `#${cell.cell}`), element("b", {}, fixed(cell.voltage_v, 3, "V"))),
    element("span", { class: "gauge" }, element("i", { style: fill })),
    row(fixed(cell.usable_percent, 0, "%"), cell.usable_band ?? ""),
    row(ohms(cell.esr_ohm), farads(cell.capacitance_f)),
    row(...[doubt(cell.esr_ohm, cell.esr_uncertainty_ohm), doubt(cell.capacitance_f, cell.capacitance_uncertainty_f)]
      .map((text) => element("small", {}, text))),
    cell.judged_health_percent == null
      ? row(element("small", { class: "wraps" }, "health not yet known"))
      : row(element("small", {}, "health"), fixed(cell.judged_health_percent, 0, "%")),
    element("em", {}, cell.notes.length ? `${mark} ${cell.notes.join(", ")}` : ""),
  ));
}

function moduleCard(module, shown, serverLost) {
  const stale = module.stale || serverLost;
  const cells = [...new Set(module.problems.flatMap((problem) => problem.cells))];
  const verdict = `${MARKS[module.level]} ${module.headline}${cells.length ? `: cell ${cells.join(", ")}` : ""}`;
  return element(
    "button", { class: stale ? "unknown" : module.level, "data-module": module.id, "aria-pressed": module.id === shown.id },
    element("span", {}, module.name),
    element("b", {}, stale ? "? Stale" : verdict),
    element("small", {}, `${fixed(module.stack_voltage_v, 2, "V")} · ${fixed(module.current_a, 1, "A")}`),
    element("small", {}, `${fixed(module.lowest_v, 3, "")} to ${fixed(module.highest_v, 3, "V")}`),
    element("small", {}, `${fixed(module.temperature_c, 0, "°C")} · ${module.state ?? "–"}`),
  );
}

function faultEntry(problem, module) {
  const plain = (text) => text.replaceAll("`", "");
  const advice = Object.entries(problem.advice)
    .filter(([label]) => label !== "Controller" || module.live || module.outputs != null) // a table has none
    .flatMap(([label, text]) => [element("dt", {}, label), element("dd", {}, plain(text))]);
  return [element("p", {}, plain(problem.summary)), element("dl", {}, ...advice)];
}

function verdict(view, stale) {
  const module = view.shown;
  const name = view.modules.length > 1 ? `${module.name}: ` : "";
  const lines = module.problems.flatMap((problem) => faultEntry(problem, module));
  lines.push(...module.backup_lines.map((line) => element("p", {}, line)));
  if (!stale) return [element("h2", {}, `${MARKS[module.level]} ${name}${module.headline}`), ...lines];
  const why = element("p", {}, `${stale}. Trying again. Last seen: ${module.headline.toLowerCase()}.`);
  return [element("h2", {}, `? ${name}Stale`), why, ...lines];
}

function showDecision(pack, stale) {
  byId("decision").hidden = !pack;
  if (!pack) return;
  const [headline, ...lines] = pack.lines;
  byId("decision").className = stale ? "unknown" : pack.level;
  const mark = stale ? "? Stale." : MARKS[pack.level];
  patch(byId("decision"), [element("h2", {}, `${mark} ${headline}`), ...lines.map((line) => element("p", {}, line))]);
}

function recordingRow(recording, index, module) {
  const gaps = recording.gaps ? `, ${recording.gaps} gap${recording.gaps > 1 ? "s" : ""}` : "";
  const text = `${recording.running ? "Recording since" : "Recorded at"} ${recording.started}: ` +
    `${recording.duration_s.toFixed(1)} s, ${recording.samples} samples${gaps}. ${recording.error ?? ""}`;
  const link = (suffix, label) =>
    element("a", { href: `download/${index}.${suffix}?module=${module.id}`, download: "" }, label);
  const links = recording.running || !recording.samples ? [] : [link("csv", "Download CSV"), link("xlsx", "Download Excel")];
  return element("li", {}, element("span", {}, text), ...links);
}

function eventRow(event) {
  const kind = `${MARKS[event.level]} ${event.kind.replaceAll("_", " ")}`.trim();
  const columns = [event.when, kind, event.cell ?? "", event.value];
  return element("tr", { class: event.level }, ...columns.map((text) => element("td", {}, text)));
}

export function showBands() {
  byId("bands").append(element("span", {}, "Usable energy:"), ...Object.entries(BANDS).map(([band, range]) =>
    element("span", {}, element("i", { style: `background: var(--${band})` }), `${band} ${range}`)));
}

export function showGlance(view, picked, serverLost) {
  const module = view.shown;
  const linkLost = !module || module.stale;
  const stale = serverLost ? "ultracap monitor does not answer" : linkLost && (module?.error ?? "No data is arriving");
  document.body.classList.toggle("stale", Boolean(stale));
  say("source", view.source);
  say("link", stale ? "✕ Stale" : module.live ? "● Live" : "Recording");
  say("notice", view.notice ?? "");
  byId("notice").hidden = !view.notice;
  if (!module) return;

  document.title = `${stale ? "Stale" : module.headline} · Ultracap monitor`;
  byId("verdict").className = stale ? "unknown" : module.level;
  patch(byId("verdict"), verdict(view, stale));
  showDecision(view.pack, serverLost);
  byId("pack").hidden = view.modules.length < 2;
  patch(byId("pack"), view.modules.map((other) => moduleCard(other, module, serverLost)));
  patch(byId("totals"), totals(module));
  patch(byId("cells"), module.cells.map((cell) => cellCard(cell, picked)));
  patch(byId("events"), module.events.map(eventRow));
  byId("recordings").hidden = !module.recordings.length;
  patch(byId("recordings"), module.recordings.map((recording, index) => recordingRow(recording, index, module)));
  byId("pause").hidden = !module.live;
  byId("record").hidden = !module.live || (view.control && !view.allowed);
  say("record", module.recordings.at(-1)?.running ? "■ Stop recording" : "● Record");
}
