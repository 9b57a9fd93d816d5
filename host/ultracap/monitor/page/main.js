// Polls the state, keeps the charts drawn, and takes the user's choices.

import { drawBars } from "./bars.js";
import { Charts } from "./charts.js";
import { bearer, showControl, startControl } from "./control.js";
import { byId, showBands, showGlance } from "./glance.js";
import { showYears } from "./years.js";

const POLL_MS = 80;
const GIVE_UP_MS = 2000;
const HEALTH_POLL_MS = 1000;
const LEAST_CHART_REST_MS = 500;

let view = { source: "", modules: [], shown: null };
let moduleId = null;
let picked = null; // a cell
let spanS = null; // until the first answer says whether this is live
let frozen = null; // the range in seconds, while paused or zoomed
let redraw = () => {};

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

function range() {
  const end = view.shown.time_s;
  return frozen ?? [Math.max(0, end - spanS), Math.max(end, 1)];
}

function freeze(wanted) {
  frozen = wanted;
  byId("pause").textContent = frozen ? "Resume" : "Pause";
  for (const button of byId("spans").children) {
    button.setAttribute("aria-pressed", !frozen && Number(button.dataset.span) === spanS);
  }
  redraw();
}

function onClick(id, selector, act) {
  byId(id).addEventListener("click", (event) => {
    const target = event.target.closest(selector);
    if (target && view.shown) act(target.dataset);
  });
}

async function pollState() {
  for (;;) {
    let serverLost = false;
    try {
      const query = moduleId === null ? "" : `?module=${moduleId}`;
      const how = { headers: bearer(), signal: AbortSignal.timeout(GIVE_UP_MS) };
      view = await (await fetch(`api/state${query}`, how)).json();
    } catch {
      serverLost = true;
    }
    if (view.shown && spanS === null) {
      spanS = view.shown.live ? 60 : Infinity;
      freeze(null);
    }
    showGlance(view, picked, serverLost);
    showControl(view);
    await sleep(serverLost ? 500 : POLL_MS);
  }
}

async function keepChartsDrawn() {
  const charts = new Charts(freeze, () => freeze(null));
  let drawn = "";
  for (;;) {
    const asked = new Promise((resolve) => (redraw = resolve));
    const began = performance.now();
    if (view.shown && !document.hidden) {
      const choices = [range(), picked, Boolean(frozen) || !view.shown.live];
      const wanted = [view.shown.id, innerWidth, ...choices].join();
      if (wanted !== drawn && (await charts.draw(view.shown, ...choices).catch(() => false))) drawn = wanted;
      await drawBars(view.shown, picked);
    }
    // Resting three times as long as the drawing took keeps a slow machine responsive.
    await Promise.race([asked, sleep(Math.max(LEAST_CHART_REST_MS, 3 * (performance.now() - began)))]);
  }
}

async function pollHealth() {
  for (;;) {
    byId("years").hidden = !view.shown?.live;
    if (view.shown?.live && !document.hidden) {
      const asked = view.shown.id;
      const health = await fetch(`api/health?module=${asked}`).then((reply) => reply.json()).catch(() => null);
      if (health && asked === view.shown?.id) await showYears(health, picked);
    }
    await sleep(view.shown ? HEALTH_POLL_MS : POLL_MS);
  }
}

onClick("pack", "[data-module]", (data) => {
  moduleId = Number(data.module);
  picked = null;
  showYears({}, picked);
  freeze(null);
});
onClick("cells", "[data-cell]", (data) => {
  picked = picked === Number(data.cell) ? null : Number(data.cell);
  redraw();
});
onClick("spans", "[data-span]", (data) => {
  spanS = Number(data.span);
  freeze(null);
});
onClick("pause", "button", () => freeze(frozen ? null : range()));
onClick("record", "button", () => {
  const action = view.shown.recordings.at(-1)?.running ? "stop" : "record";
  fetch(`api/${action}?module=${view.shown.id}`, { method: "POST", headers: bearer() });
});

showBands();
startControl(() => ({ ...view, picked }));
pollState();
keepChartsDrawn();
pollHealth();
