// The table of every coupler and qubit. It follows `map.js` in the same script.
const body = byId("parts").querySelector("tbody"), headings = [...byId("parts").querySelectorAll("th")];
const rows = parts.map((part, index) => {
  const row = add(body, "tr");
  add(add(row, "td"), "button", part.name, { type: "button" });
  for (const text of [...part.cells.map((cell) => cell[1]), part.state]) add(row, "td", text);
  row.addEventListener("click", () => {
    hold(index);
    marks[index].scrollIntoView({ block: "nearest", inline: "center" });
  });
  // A part with no signal is worse than any that has a number.
  const [error, ...others] = part.cells.map((cell) => cell[0]);
  return { row, part, keys: [index, part.status === "no_signal" ? 1 : error, ...others, part.state] };
});

function sortBy(column) {
  const before = headings[column].getAttribute("aria-sort");
  const descending = before ? before === "ascending" : column > 0 && column < 4;
  for (const heading of headings) heading.removeAttribute("aria-sort");
  headings[column].setAttribute("aria-sort", descending ? "descending" : "ascending");
  const order = (a, b) => (a === null) - (b === null) || (descending ? -1 : 1) * ((a > b) - (a < b));
  body.append(...[...rows].sort((a, b) => order(a.keys[column], b.keys[column])).map(({ row }) => row));
  body.closest(".scroll").scrollTop = 0;
}

// A number matches a whole qubit's number, so that 8 does not bring 85.
function filter() {
  const words = byId("parts-filter").value.toLowerCase().match(/\d+|[a-z]+/g) ?? [];
  for (const { row, part } of rows) {
    const own = `${part.name} ${part.state}`.toLowerCase().match(/\d+|[a-z]+/g);
    const found = (word) => own.some((each) => (/\d/.test(word) ? each === word : each.startsWith(word)));
    row.hidden = !(part.name.startsWith(byId("parts-kind").value) && words.every(found));
  }
}

function markCurrent() {
  rows.forEach(({ row }, index) => row.setAttribute("aria-selected", index === current));
  const box = body.closest(".scroll"), top = rows[current].row.offsetTop;
  if (held && (top < box.scrollTop + 30 || top > box.scrollTop + box.clientHeight - 30)) box.scrollTop = top - box.clientHeight / 2;
}

headings.forEach((heading, column) => heading.addEventListener("click", () => sortBy(column)));
byId("parts").addEventListener("input", filter);
addEventListener("pageshow", () => setTimeout(filter));
for (const kind of ["shown", "click"]) map.addEventListener(kind, markCurrent);
sortBy(1);
markCurrent();
