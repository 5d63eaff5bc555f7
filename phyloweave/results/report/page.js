"use strict";
const byId = (id) => document.getElementById(id);
const speciesTree = byId("drawing");
const speciesTips = [...speciesTree.querySelectorAll(".tip")];
let tips = speciesTips;
const plain = (text) => text.toLowerCase().replaceAll("_", " ").trim();
let matches = [];
let current = 0;

function scrollFrameTo(element) {
  const frame = document.querySelector(".frame");
  const [inner, outer] = [element, frame].map((each) => each.getBoundingClientRect());
  frame.scrollBy(inner.left - outer.left - outer.width / 2, inner.top - outer.top - outer.height / 2);
}

function showMatches() {
  const matching = new Set(matches);
  for (const tip of tips) {
    tip.classList.toggle("match", matching.has(tip));
    tip.classList.toggle("current", tip === matches[current]);
  }
  const more = matches.length > 1 ? "; Enter goes to the next" : "";
  const text = matches.length ? `${current + 1} of ${matches.length}${more}` : "No taxon matches";
  byId("found").textContent = plain(byId("search").value) ? text : "";
  if (matches.length) scrollFrameTo(matches[current]);
}

function search() {
  const wanted = plain(byId("search").value);
  matches = wanted ? tips.filter((tip) => plain(tip.textContent).includes(wanted)) : [];
  current = 0;
  showMatches();
}

byId("search").addEventListener("input", search);

byId("search").addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || !matches.length) return;
  current = (current + 1) % matches.length;
  showMatches();
});

function showLabels() {
  const measures = byId("labels").value.split(" ");
  for (const branch of document.querySelectorAll(".branch")) {
    branch.querySelector("text").textContent = measures.map((name) => branch.dataset[name]).join("/");
  }
}

// Each part knows its place in the other layout, and trades it for the one that it has.
function showLayout() {
  const [drawing, even] = [byId("drawing"), byId("even").checked];
  if (drawing.classList.contains("even") === even) return;
  drawing.classList.toggle("even");
  for (const part of drawing.querySelectorAll("[data-other]")) {
    const name = { path: "d", g: "transform", circle: "cx", text: "x" }[part.tagName];
    const shown = part.getAttribute(name);
    part.setAttribute(name, part.dataset.other);
    part.dataset.other = shown;
  }
  byId("scale").setAttribute("display", even ? "none" : "inline");
}

function showTree() {
  const other = byId(`tree-${byId("which").value}`);
  const drawing = other ? other.content.querySelector("svg").cloneNode(true) : speciesTree;
  document.querySelector(".frame").replaceChildren(drawing);
  tips = [...drawing.querySelectorAll(".tip")];
  showLabels();
  showLayout();
  search();
}

byId("labels").addEventListener("change", showLabels);
byId("even").addEventListener("change", showLayout);
byId("which").addEventListener("change", showTree);

speciesTree.addEventListener("click", (event) => {
  const dispute = byId(event.target.closest("[data-dispute]")?.dataset.dispute);
  if (!dispute) return;
  dispute.open = true;
  dispute.scrollIntoView();
});

byId("download").addEventListener("click", () => {
  const text = new XMLSerializer().serializeToString(byId("drawing"));
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([text], { type: "image/svg+xml" }));
  link.download = `${byId("which").selectedIndex ? byId("which").value : "species"}.svg`;
  link.click();
});

for (const link of document.querySelectorAll(".to-branch")) {
  link.addEventListener("click", (event) => {
    event.preventDefault();
    byId("which").selectedIndex = 0;
    showTree();
    document.querySelector(".shown")?.classList.remove("shown");
    const branch = byId(link.hash.slice(1));
    branch.classList.add("shown");
    byId("tree").scrollIntoView();
    scrollFrameTo(branch);
  });
}

for (const picture of document.querySelectorAll(".map img")) {
  const taxon = (share) => speciesTips[Math.max(0, Math.min(Math.floor(share * tips.length), tips.length - 1))];
  picture.addEventListener("mousemove", (event) => {
    const named = [taxon(event.offsetY / picture.clientHeight)];
    if ("square" in picture.dataset) named.push(taxon(event.offsetX / picture.clientWidth));
    picture.title = named.map((tip) => tip.textContent).join(" and ");
    picture.parentElement.nextElementSibling.textContent = picture.title;
  });
}
