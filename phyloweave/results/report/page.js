"use strict";
const byId = (id) => document.getElementById(id);
const tips = [...document.querySelectorAll(".tip")];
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

byId("search").addEventListener("input", (event) => {
  const wanted = plain(event.target.value);
  matches = wanted ? tips.filter((tip) => plain(tip.textContent).includes(wanted)) : [];
  current = 0;
  showMatches();
});

byId("search").addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || !matches.length) return;
  current = (current + 1) % matches.length;
  showMatches();
});

byId("labels").addEventListener("change", (event) => {
  const measures = event.target.value.split(" ");
  for (const branch of document.querySelectorAll(".branch")) {
    branch.querySelector("text").textContent = measures.map((name) => branch.dataset[name]).join("/");
  }
});

byId("even").addEventListener("change", (event) => {
  for (const part of document.querySelectorAll("[data-other]")) {
    const name = part.tagName === "path" ? "d" : "x";
    const shown = part.getAttribute(name);
    part.setAttribute(name, part.dataset.other);
    part.dataset.other = shown;
  }
  byId("scale").setAttribute("display", event.target.checked ? "none" : "inline");
});

byId("download").addEventListener("click", () => {
  const text = new XMLSerializer().serializeToString(byId("drawing"));
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([text], { type: "image/svg+xml" }));
  link.download = "species.svg";
  link.click();
});

for (const link of document.querySelectorAll("#weakest a")) {
  link.addEventListener("click", (event) => {
    event.preventDefault();
    document.querySelector(".shown")?.classList.remove("shown");
    const branch = byId(link.hash.slice(1));
    branch.classList.add("shown");
    byId("tree").scrollIntoView();
    scrollFrameTo(branch);
  });
}

for (const picture of document.querySelectorAll(".map img")) {
  const taxon = (share) => tips[Math.max(0, Math.min(Math.floor(share * tips.length), tips.length - 1))];
  picture.addEventListener("mousemove", (event) => {
    const named = [taxon(event.offsetY / picture.clientHeight)];
    if ("square" in picture.dataset) named.push(taxon(event.offsetX / picture.clientWidth));
    picture.title = named.map((tip) => tip.textContent).join(" and ");
    picture.parentElement.nextElementSibling.textContent = picture.title;
  });
}
