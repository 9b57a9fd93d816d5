// The buttons and the settings of `monitor --control`. The token comes in the address's fragment, which a
// browser sends to nobody, and then lives only in this tab.

import { byId, element } from "./glance.js";

const QUESTIONS = {
  close: (module) => ["Close the contactor?", `This connects ${module.label} to its load, after a precharge.`, "Close it"],
  accept: (module) => ["Accept today's estimates as the baseline?",
    `The health of ${module.cell ? `cell ${module.cell}` : "each cell"} of ${module.label} is then judged against them. The old baseline is lost.`, "Accept them"],
};

const OUTCOME_MS = 10000;

let fading;

function takeToken() {
  const given = new URLSearchParams(location.hash.slice(1)).get("token");
  if (!given) return;
  sessionStorage.setItem("token", given);
  history.replaceState(null, "", location.pathname);
}

export const bearer = () => ({ Authorization: `Bearer ${sessionStorage.getItem("token")}` });

async function send(module, action, body) {
  const how = { headers: bearer() };
  if (body) Object.assign(how, { method: "POST", body: JSON.stringify(body) });
  let answer;
  try {
    answer = await (await fetch(`api/control/${action}?module=${module.id}`, how)).json();
  } catch {
    throw new Error("ultracap monitor does not answer, so what became of this is not known");
  }
  if (answer.error) throw new Error(answer.error);
  return answer;
}

function tell(id, text, failed = false) {
  byId(id).textContent = failed ? `✕ ${text}` : text;
  byId(id).className = failed ? "failed" : "";
}

function agreed([title, text, yes]) {
  const dialog = byId("question");
  byId("question-title").textContent = title;
  byId("question-text").textContent = text;
  byId("question-yes").textContent = yes;
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => dialog.addEventListener("close", () => resolve(dialog.returnValue === "yes"), { once: true }));
}

async function act(module, action) {
  if (action in QUESTIONS && !(await agreed(QUESTIONS[action](module)))) return;
  const place = byId("settings").open ? "settings-outcome" : "outcome";
  clearTimeout(fading);
  tell(place, "Sending…");
  try {
    tell(place, module.prefix + (await send(module, action, { confirmed: action in QUESTIONS, cell: module.cell })).message);
    fading = setTimeout(() => tell("outcome", ""), OUTCOME_MS); // a failure stays
  } catch (error) {
    tell(place, module.prefix + error.message, true);
  }
}

function settingRow(setting) {
  const value = String(setting.value);
  const named = { id: `setting-${setting.key}`, name: setting.key, "data-was": value };
  const input = setting.choices.length
    ? element("select", named, ...[...setting.choices, "default"].map((choice) => element("option", {}, choice)))
    : element("input", { ...named, autocomplete: "off", spellcheck: "false" });
  input.value = value;
  const range = setting.choices.length ? "" : `${setting.range}. `;
  return element("li", {},
    element("label", { for: named.id, class: setting.origin }, setting.key),
    element("span", {}, input, ` ${setting.unit.replace("degC", "°C").replace("ohm", "Ω")}`),
    element("small", {}, `${setting.meaning}. ${range}Default: ${setting.default}.`));
}

async function editSettings(module) {
  const form = byId("settings-form");
  let current = true; // a slow answer must not fill the table of another module
  byId("settings").addEventListener("close", () => (current = false), { once: true });

  async function load(done) {
    byId("settings-rows").replaceChildren();
    tell("settings-outcome", `${done} Reading the settings…`);
    const { settings } = await send(module, "settings");
    if (!current) return;
    byId("settings-rows").replaceChildren(...settings.map(settingRow));
    filterSettings();
    tell("settings-outcome", done);
  }
  const failed = (error) => current && tell("settings-outcome", error.message, true);

  form.onsubmit = (event) => {
    event.preventDefault();
    const edited = [...form.querySelectorAll("[data-was]")].filter((input) => input.value !== input.dataset.was);
    store(Object.fromEntries(edited.map((input) => [input.name, input.value]))).catch(failed);
  };
  async function store(changes) {
    if (changes["contactor.auto_close"] === "true") {
      const text = `With contactor.auto_close on, ${module.label} connects to its load without being asked.`;
      if (!(await agreed(["Let it close by itself?", text, "Store it"]))) return;
    }
    const { message } = await send(module, "settings", { changes });
    if (current) await load(message);
  }

  byId("settings-title").textContent = `Settings of ${module.label}`;
  byId("settings").showModal();
  await load("").catch(failed);
}

function filterSettings() {
  const wanted = byId("settings-filter").value.toLowerCase();
  for (const row of byId("settings-rows").children) row.hidden = !row.textContent.toLowerCase().includes(wanted);
}

// `shown` gives the view and the picked cell at the moment of a click, which the action then keeps to.
export function startControl(shown) {
  takeToken();
  addEventListener("hashchange", takeToken);
  byId("settings-filter").addEventListener("input", filterSettings);
  byId("settings-leave").addEventListener("click", () => byId("settings").close());
  byId("settings-rows").addEventListener("input", ({ target }) =>
    target.classList.toggle("edited", target.value !== target.dataset.was));
  document.addEventListener("click", ({ target }) => {
    const action = target.closest("[data-action]")?.dataset.action;
    const view = shown();
    if (!action || !view.shown) return;
    const { id, name } = view.shown;
    const several = view.modules.length > 1;
    const module = { id, cell: view.picked, label: several ? name.toLowerCase() : "the module", prefix: several ? `${name}: ` : "" };
    if (action === "settings") editSettings(module);
    else act(module, action);
  });
}

export function showControl(view) {
  const offered = Boolean(view.control && view.shown);
  const allowed = offered && view.allowed;
  byId("locked").hidden = !offered || allowed;
  for (const part of document.querySelectorAll(".control")) part.hidden = !allowed;
}
