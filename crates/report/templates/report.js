"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const buttons = [...document.querySelectorAll(".bin")];
const MOST_ROWS = 100;
let chosen = 0;

function element(tag, text, className) {
  const node = document.createElement(tag);
  node.textContent = text ?? "";
  if (className) node.className = className;
  return node;
}

// The first `texts` columns hold text and the rest figures.
function table(columns, rows, texts) {
  const line = (tag, cells) => {
    const row = element("tr");
    row.append(...cells.map((cell, at) => element(tag, cell, at < texts ? "" : "figure")));
    return row;
  };
  const node = element("table");
  node.createTHead().append(line("th", columns));
  node.createTBody().append(...rows.map((cells) => line("td", cells)));
  return node;
}

function shape(tag, attributes, text) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text ?? "";
  return node;
}

function slotName(slot) {
  const at = data.timeline.start + slot * data.timeline.step;
  const date = new Date(at * 1000);
  return data.timeline.clock && !isNaN(date) ? date.toISOString().slice(0, 16).replace("T", " ") : "slot " + at;
}

function loadChart(load, width) {
  const [left, top, bottom] = [48, 10, 140];
  const most = 1000 * load.step;
  const x = (point) => left + (point / load.peaks.length) * (width - left);
  const y = (amount) => bottom - (amount / most) * (bottom - top);
  const svg = shape("svg", { viewBox: `0 0 ${width} 166`, role: "img", "aria-label": "Load over time" });
  const short = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
  for (const amount of [0, load.capacity / 2, load.capacity, ...(most > 1.2 * load.capacity ? [most] : [])]) {
    svg.append(shape("path", { class: "grid", d: `M${left} ${y(amount)}H${width}` }));
    if (amount === load.capacity || Math.abs(y(amount) - y(load.capacity)) > 12) {
      svg.append(shape("text", { x: left - 5, y: y(amount) + 4, "text-anchor": "end" }, short.format(amount)));
    }
  }
  let [area, excess] = [`M${left} ${bottom}`, ""];
  load.peaks.forEach((peak, point) => {
    const amount = peak * load.step;
    area += `V${y(Math.min(amount, load.capacity))}H${x(point + 1)}`;
    if (amount > load.capacity * (1 + 1e-9)) {
      const wide = Math.max(x(point + 1) - x(point), 1.5);
      excess += `M${x(point)} ${y(load.capacity)}V${y(amount)}h${wide}V${y(load.capacity)}z`;
      excess += `M${x(point)} ${bottom + 7}v-5h${wide}v5z`;
    }
  });
  svg.append(
    shape("path", { class: "area", d: area + `V${bottom}z` }),
    shape("path", { class: "excess", d: excess }),
    shape("path", { class: "limit", d: `M${left} ${y(load.capacity)}H${width}` }),
    shape("text", { x: left, y: 162 }, slotName(0)),
    shape("text", { x: width, y: 162, "text-anchor": "end" }, slotName(data.timeline.slots - 1) + (data.timeline.clock ? " UTC" : "")),
  );
  return svg;
}

// The last day as a line and the day ahead as a band, with now in between. `most` is the top of the axis.
function dayChart(day, title, most, width) {
  const [left, top, bottom] = [48, 22, 120];
  const [back, ahead] = [day.past.length * day.slots_per_point, data.leads.at(-1) + 1];
  const x = (slot) => left + ((slot + back) / (back + ahead)) * (width - left);
  const y = (share) => bottom - (share / most) * (bottom - top);
  const line = (points) => points.map(([slot, share], at) => `${at ? "L" : "M"}${x(slot)} ${y(share)}`).join("");
  const band = (point) => data.leads.map((lead, at) => [lead + 0.5, day.band[at][point]]);
  const past = day.past.map((share, at) => [(at + 0.5) * day.slots_per_point - back, share]);
  const label = (text, attributes) => shape("text", attributes, text);
  const svg = shape("svg", { class: "day", viewBox: `0 0 ${width} 140`, role: "img", "aria-label": title });
  svg.append(
    label(title, { x: left, y: 12, class: "title" }),
    shape("path", { class: "band", d: line([...band(0), ...band(2).reverse()]) + "z" }),
    shape("path", { class: "course expected", d: line(band(1)) }),
    shape("path", { class: "course", d: line(past) }),
    shape("path", { class: "grid", d: `M${left} ${bottom}H${width}M${x(0)} ${top}V${bottom}` }),
    shape("path", { class: "limit", d: `M${left} ${y(1000)}H${width}` }),
    label("100%", { x: left - 5, y: y(1000) + 4, "text-anchor": "end" }),
    label("0", { x: left - 5, y: bottom + 4, "text-anchor": "end" }),
    label(slotName(data.timeline.slots - back), { x: left, y: 135 }),
    label("now", { x: x(0), y: 135, "text-anchor": "middle" }),
    label(slotName(data.timeline.slots + ahead), { x: width, y: 135, "text-anchor": "end" }),
  );
  return svg;
}

function dayCharts(days, width) {
  const most = Math.max(1100, ...days.flatMap((day) => [...day.past, ...day.band.map((points) => points[2])]));
  const titles = days.length > 1 ? ["Before the moves", "After the moves"] : ["No move touches this bin"];
  return days.map((day, at) => dayChart(day, titles[at], most, width));
}

function showBin() {
  buttons.forEach((button, at) => button.setAttribute("aria-pressed", at === chosen));
  const detail = document.getElementById("detail");
  const width = Math.max(detail.clientWidth - 32, 260);
  detail.replaceChildren(element("h2", "Inside " + buttons[chosen].querySelector("b").textContent));
  if (data.leads.length) {
    detail.append(element("p", "The last day, and the band that the load ahead stays in 8 times in 10. The dashed line is capacity.", "note"));
  } else if (data.timeline) {
    const points = data.slots_per_point > 1 ? ` Each point is the peak of ${data.slots_per_point} slots.` : "";
    detail.append(element("p", "Load over time. The dashed line is capacity; red marks overflow." + points, "note"));
  }
  data.loads[chosen].forEach((load, r) => {
    if (data.resources.length > 1) detail.append(element("h3", data.resources[r]));
    if (load.days.length) detail.append(...dayCharts(load.days, width));
    else if (data.timeline) detail.append(loadChart(load, width));
    const columns = data.at_peaks ? ["drives the peaks", "mean", "at the peaks"] : ["varies most", "mean", "deviation"];
    const holder = element("div", "", "scroll");
    holder.append(load.drivers.length ? table(columns, load.drivers, 1) : element("p", "This bin is empty.", "note"));
    detail.append(holder);
  });
}

function showServices() {
  const wanted = document.getElementById("search").value.trim().toLowerCase();
  const has = (name) => name.toLowerCase().includes(wanted);
  const found = data.services.filter(([name, bin]) => has(name) || has(data.bin_names[bin]));
  const prefixes = data.resources.length > 1 ? data.resources.map((name) => name + " ") : [""];
  const columns = ["service", "bin", ...prefixes.flatMap((prefix) => [prefix + "mean", prefix + "deviation"])];
  const rows = found.slice(0, MOST_ROWS).map(([name, bin, figures]) => [name, data.bin_names[bin], ...figures]);
  document.getElementById("services").replaceChildren(table(columns, rows, 2));
  const among = data.services.length < data.service_count ? ` Only the ${data.services.length} largest of ${data.service_count} services are in this report.` : "";
  document.getElementById("matches").textContent = `Showing ${rows.length} of ${found.length}.` + among;
}

buttons.forEach((button, at) => button.addEventListener("click", () => {
  chosen = at;
  showBin();
  document.getElementById("detail").scrollIntoView({ block: "nearest" });
}));
document.getElementById("search").addEventListener("input", showServices);
addEventListener("resize", showBin);
showBin();
showServices();
