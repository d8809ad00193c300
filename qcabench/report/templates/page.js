// A section with several tables shows the one that the reader picks.
for (const picker of document.querySelectorAll(".picker")) {
  const figure = picker.closest("figure"), tables = JSON.parse(figure.querySelector("script").textContent);
  const show = () => {
    const body = figure.querySelector("tbody");
    body.replaceChildren();
    for (const cells of tables[picker.selectedIndex]) {
      const row = body.insertRow();
      for (const text of cells) row.insertCell().textContent = text;
    }
  };
  picker.addEventListener("change", show);
  addEventListener("pageshow", show);
}

for (const panel of document.querySelectorAll(".panel")) {
  const button = Object.assign(document.createElement("button"), { type: "button", textContent: "Save this figure" });
  const file = { href: panel.querySelector("img").src, download: `${panel.dataset.name}.svg` };
  panel.appendChild(button).addEventListener("click", () => Object.assign(document.createElement("a"), file).click());
}
