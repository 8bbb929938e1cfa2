"use strict";
const charts = JSON.parse(document.getElementById("charts").textContent);

// Each line's label, colour and sign: what the bank owes is drawn below the axis.
const LINES = {
  epe: ["Expected positive", "#1f62b4", 1],
  ene: ["Expected negative", "#c8553d", -1],
  pfe: ["Potential future", "#8a94a6", 1],
  peak_pfe: ["Peak between dates", "#d9a441", 1],
  eim: ["Expected initial margin", "#2a9d8f", 1],
  capital: ["Expected capital", "#7b4ea3", 1],
  positive: ["Need", "#1f62b4", 1],
  negative: ["Surplus", "#c8553d", -1],
  expected: ["Net", "#1c2430", 1],
};

function draw(id, dates, keys, valuesOf) {
  if (!document.getElementById(id)) return;
  const traces = keys.map((key) => {
    const [name, color, sign] = LINES[key];
    return { x: dates, y: valuesOf(key).map((value) => sign * value), name, mode: "lines", line: { color } };
  });
  const layout = {
    margin: { l: 50, r: 10, t: 30, b: 30 },
    font: { family: "system-ui, sans-serif" },
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    hovermode: "x unified",
    yaxis: { hoverformat: ",.0f", rangemode: "tozero" },
  };
  Plotly.react(id, traces, layout, { responsive: true, displayModeBar: false });
}

const ofBook = (key) => charts.book[key];
draw("exposure-chart", charts.dates, ["epe", "ene", "peak_pfe", "pfe"].filter(ofBook), ofBook);
draw("margin-chart", charts.dates, ["eim"], ofBook);
draw("capital-chart", charts.dates, ["capital"], ofBook);
draw("funding-chart", charts.dates, ["positive", "negative", "expected"], (key) => charts.funding[key]);

const chooser = document.getElementById("netting-set");
charts.names.forEach((name, number) => chooser.add(new Option(name, number)));
const drawSet = () => draw("set-chart", charts.setDates, Object.keys(charts.sets), (key) => charts.sets[key][chooser.value]);
chooser.addEventListener("change", drawSet);
drawSet();

const COLOURS = ["#1f62b4", "#c8553d", "#2a9d8f", "#d9a441", "#7b4ea3", "#8a94a6", "#1c2430", "#e07bb0"];
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;"); // Plotly reads tags in a label

// Bars with their standard errors. `series` maps each name to its bars, and `order` is that of the axis.
function drawBars(id, series, order) {
  const traces = Object.entries(series).map(([name, { x, y, error }], number) => ({
    x: x.map(plain),
    y,
    name: plain(name),
    type: "bar",
    marker: { color: COLOURS[number] },
    error_y: { array: error, color: "#566174", thickness: 1, width: 2 },
  }));
  const labels = new Set(traces.flatMap((trace) => trace.x));
  document.getElementById(id).parentElement.hidden = labels.size === 0;
  const layout = {
    margin: { l: 50, r: 10, t: 30, b: 30 },
    font: { family: "system-ui, sans-serif" },
    showlegend: Boolean(order),
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    bargap: Math.max(0.2, 1 - 0.15 * labels.size),
    xaxis: { type: "category", automargin: true, categoryarray: order?.filter((label) => labels.has(label)) },
    yaxis: { hoverformat: ",.4~r" },
  };
  Plotly.react(id, traces, layout, { responsive: true, displayModeBar: false });
}

drawBars("cva-chart", { "": charts.cva });
const metricChooser = document.getElementById("risk-metric");
function drawRisks() {
  for (const [chart, series] of Object.entries(charts.risks[metricChooser.value])) {
    drawBars(`${chart}-chart`, series, chart === "dv01" ? charts.tenors : undefined);
  }
}
if (metricChooser) {
  Object.keys(charts.risks).forEach((name) => metricChooser.add(new Option(name, name, false, name === "CVA")));
  metricChooser.addEventListener("change", drawRisks);
  drawRisks();
}

for (const head of document.querySelectorAll(".sortable th")) {
  head.addEventListener("click", () => {
    const numeric = head.classList.contains("number");
    const falling = head.ariaSort ? head.ariaSort === "ascending" : numeric;
    const text = (row) => row.cells[head.cellIndex].textContent;
    const number = (row) => Number(text(row).replaceAll(",", ""));
    const rising = numeric ? (a, b) => number(a) - number(b) : (a, b) => text(a).localeCompare(text(b));
    const body = head.closest("table").tBodies[0];
    body.append(...[...body.rows].sort(falling ? (a, b) => rising(b, a) : rising));
    for (const other of head.parentElement.children) other.ariaSort = null;
    head.ariaSort = falling ? "descending" : "ascending";
  });
}

// On paper a chart cannot be redrawn, so it is scaled to the page.
addEventListener("beforeprint", () => {
  for (const svg of document.querySelectorAll(".main-svg")) {
    svg.setAttribute("viewBox", `0 0 ${svg.getAttribute("width")} ${svg.getAttribute("height")}`);
  }
});
addEventListener("afterprint", () => document.querySelectorAll(".main-svg").forEach((svg) => svg.removeAttribute("viewBox")));
