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
