// The map. `parts.js` follows in the same script, and uses its names.
const byId = (id) => document.getElementById(id);
const map = byId("map"), drawing = map.querySelector("svg"), details = byId("map-details"), choice = byId("map-choice");
const parts = JSON.parse(byId("map-parts").textContent), marks = [...drawing.querySelectorAll(".part")];
const centres = parts.map(({ ends: [a, b] }) => [(a[0] + b[0]) / 2, (a[1] + b[1]) / 2]);
const chains = JSON.parse(byId("map-chains").textContent);
const SAVED_STYLES = ["display", "fill", "stroke", "stroke-width", "stroke-dasharray", "stroke-linejoin", "stroke-linecap", "font-size", "text-anchor"];
const DIRECTIONS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
let current = -1, held = false;

// Text only ever goes in as text, so nothing in the data can become markup.
function add(parent, tag, text = "", attributes = {}) {
  const node = document.createElementNS(tag === "svg" ? drawing.namespaceURI : parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

function plot({ points, curve }) {
  const svg = add(details, "svg", "", { viewBox: "0 0 300 205", role: "img", "aria-label": "Its data and their fit" });
  const deepest = points.at(-1)[0], lowest = Math.max(0, Math.min(0.9, ...points.map((p) => p[2])) - 0.03);
  const reach = Math.max(3.5, ...points.map((p) => 1.2 * Math.abs(p[4])));
  const x = (gates) => 48 + (238 * gates) / deepest;
  const y = (value) => 12 + (108 * (1 - Math.min(Math.max(value, lowest), 1.03))) / (1 - lowest);
  const miss = (sigmas) => 151 - (21 * sigmas) / reach;
  add(svg, "rect", "", { class: "band", x: 42, y: miss(2), width: 250, height: miss(-2) - miss(2) });
  add(svg, "path", "", { class: "axis", d: "M42 6V122H292M42 130V172H292" });
  add(svg, "polyline", "", { class: "fit", points: curve.map(([gates, value]) => `${x(gates)},${y(value)}`).join(" ") });
  for (const [gates, value, low, high, residual] of points) {
    add(svg, "path", "", { class: "fit", d: `M${x(gates)} ${y(low)}V${y(high)}` });
    add(svg, "circle", "", { cx: x(gates), cy: y(value), r: 2.6 });
    add(svg, "circle", "", { cx: x(gates), cy: miss(residual), r: 2.6 });
  }
  for (const gates of [0, deepest / 2, deepest]) add(svg, "text", gates, { x: x(gates), y: 185 });
  for (const value of [lowest, 1]) add(svg, "text", +value.toFixed(2), { x: 27, y: y(value) + 4 });
  add(svg, "text", "gates on the coupler", { x: 167, y: 201 });
  add(svg, "text", "fidelity", { transform: "translate(24 66) rotate(-90)" });
  add(svg, "text", "miss", { x: 22, y: 147 });
  add(svg, "text", "±2σ", { x: 22, y: 160 });
}

function show(index) {
  if (index === current || index < 0) return;
  marks[current]?.setAttribute("tabindex", -1);
  marks[index].setAttribute("tabindex", 0);
  choice.value = current = index;
  const part = parts[index], [cx, cy] = centres[index];
  for (const [name, value] of Object.entries({ cx, cy, visibility: "visible" })) byId("map-cursor").setAttribute(name, value);
  details.replaceChildren();
  add(details, "button", "Let go", { type: "button" });
  add(details, "h3", part.name);
  for (const alert of part.alerts) add(details, "p", alert, { class: "answer poor" });
  const table = add(details, "table", "", { class: "facts" });
  for (const [name, value] of part.facts) {
    const row = add(table, "tr");
    add(row, "th", name);
    add(row, "td", value);
  }
  if (part.decay) plot(part.decay);
  map.dispatchEvent(new Event("shown"));
}

// A held part stays while the pointer crosses others on its way to the panel.
function hold(index) {
  map.classList.toggle("held", (held = index >= 0));
  show(index);
}

function cheapest(cost) {
  const costs = centres.map(cost), least = Math.min(...costs);
  return least < Infinity ? costs.indexOf(least) : -1;
}

// The nearest part counts, so that a finger need not hit it.
function nearest(event) {
  const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(drawing.getScreenCTM().inverse());
  return cheapest(([cx, cy]) => Math.hypot(cx - x, cy - y));
}

drawing.addEventListener("pointermove", (event) => held || event.pointerType === "touch" || show(nearest(event)));
drawing.addEventListener("click", (event) => hold(event.detail ? nearest(event) : marks.indexOf(event.target.closest(".part"))));
document.addEventListener("keydown", (event) => event.key === "Escape" && hold(-1));
details.addEventListener("click", (event) => event.target.matches("button") && hold(-1));
map.addEventListener("focusin", (event) => show(marks.indexOf(event.target)));
drawing.addEventListener("keydown", (event) => {
  if (event.key === "Enter" || event.key === " ") {
    event.preventDefault();
    hold(marks.indexOf(event.target));
  }
  if (!(event.key in DIRECTIONS)) return;
  event.preventDefault();
  const [dx, dy] = DIRECTIONS[event.key], [x, y] = centres[current];
  const next = cheapest(([cx, cy]) => {
    const ahead = (cx - x) * dx + (cy - y) * dy, aside = Math.abs((cx - x) * dy - (cy - y) * dx);
    return ahead > 0.01 ? ahead + 3 * aside : Infinity;
  });
  marks[next]?.focus();
});
choice.addEventListener("change", () => hold(+choice.value));

// All that is shown follows from the controls, which a browser may restore after Back.
function follow() {
  const view = (map.dataset.view = map.querySelector("input[name=view]:checked").value);
  parts.forEach((part, index) => part.colours && marks[index].lastChild.setAttribute("stroke", part.colours[view]));
  for (const each of map.querySelectorAll("[data-view]")) each.hidden = each.dataset.view !== view;
  if (!byId("map-best")) return;
  const chain = chains[byId("chain-width").value];
  map.classList.toggle("no-best", !byId("map-show-best").checked);
  byId("map-best").setAttribute("points", chain.points);
  byId("chain-layout").value = chain.layout;
  byId("chain-printed").textContent = chain.layout.replaceAll(",", ", ");
  byId("chain-name").textContent = chain.qubits;
  byId("chain-text").textContent = chain.text;
  byId("chain-copy").textContent = "Copy for --layout";
}
map.parentNode.addEventListener("change", follow);
addEventListener("pageshow", () => setTimeout(() => (follow(), show(+choice.value))));

byId("chain-copy")?.addEventListener("click", ({ target }) => {
  byId("chain-layout").select();
  // A page that is opened from a file, or in a notebook, may have no other way to the clipboard.
  target.textContent = document.execCommand("copy") ? "Copied" : "Press Ctrl-C";
});

// The file has to stand alone, so it takes each part's style, the title, the key and the legend.
byId("map-save").addEventListener("click", () => {
  const copy = drawing.cloneNode(true), originals = drawing.querySelectorAll("*"), { x, y, width, height } = drawing.viewBox.baseVal;
  copy.querySelectorAll("*").forEach((node, index) => {
    const style = getComputedStyle(originals[index]);
    for (const name of SAVED_STYLES) node.style.setProperty(name, style.getPropertyValue(name));
  });
  copy.querySelector("#map-cursor").remove();
  const key = map.querySelector(".key:not([hidden])"), unit = width / 50, colours = key.dataset.colours.split(" ");
  const write = (text, across, down) => add(copy, "text", text, { "font-size": 11, "text-anchor": "middle", transform: `translate(${x + across * width} ${down}) scale(${unit / 10})` });
  write(map.querySelector(".map-title span:not([hidden])").textContent, 0.5, y - 2.2 * unit);
  write(map.querySelector(".map-title b").textContent, 0.5, y - 0.6 * unit);
  colours.forEach((fill, index) => add(copy, "rect", "", { fill, x: x + width * (0.25 + index / colours.length / 2), y: y + height, width: width / colours.length / 2, height: unit }));
  key.querySelectorAll("span").forEach((label, index) => write(label.textContent, 0.25 * (1 + index), y + height + 2.4 * unit));
  const legend = [...map.querySelectorAll(".samples [data-legend]")].filter((each) => each.checkVisibility());
  legend.forEach((each, row) => write(`${each.dataset.legend}: ${each.textContent.trim()}`, 0.5, y + height + (4.4 + 1.5 * row) * unit));
  copy.setAttribute("viewBox", [x, y - 4 * unit, width, height + (7.5 + 1.5 * legend.length) * unit].join(" "));
  copy.setAttribute("style", "background: #fff; font-family: sans-serif");
  const href = "data:image/svg+xml," + encodeURIComponent(new XMLSerializer().serializeToString(copy));
  Object.assign(document.createElement("a"), { href, download: `map-${map.dataset.view}.svg` }).click();
});

parts.forEach((part, index) => add(choice, "option", part.name, { value: index }));
for (const each of map.parentNode.querySelectorAll(".controls, .details, #parts")) each.hidden = false;
follow();
show(+map.dataset.worst);
