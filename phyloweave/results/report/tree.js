// The tree on the page: what the reader has chosen to see, and the controls that change it.

const PIXELS = 4 / 3; // in a point
const READABLE = 13; // pixels, for a name
const SHEET = 670; // points of a tree on a printed page
const MARK_RADIUS = 2.5; // points. A click within it chooses a triangle's branch.
const OUTWARDS = 3; // times as many taxa, at least, after a step out of a clade
const frame = byId("frame");
const speciesTree = byId("which").options[0].value;
const hint = byId("about").textContent;
// `root` has the leaves of the outgroup, `clade` two that span the part that is shown, and `node` is
// the one below the chosen branch.
const firstView = { tree: speciesTree, branches: byId("labels").value, lengths: "auto", zoom: 1, widen: 1, root: null, clade: null, node: null };
let view = history.state?.tree in figure.trees ? history.state : firstView; // It outlasts a reload.
let shown; // the rooted `tree`, how it is `drawn`, and the `room` that it was fitted to
const isPart = () => shown.drawn.rows.size[shown.drawn.rows.top] < leafCount;
const isShown = (node) => shown.drawn.rows.holder[node] === node;

function treeOf({ tree, root }) {
  return root ? rootedOn(figure.trees[tree], root) : figure.trees[tree];
}

// On a narrow screen the tree is laid out narrower, so that its names stay large enough to read.
function showTree() {
  const [tree, room] = [treeOf(view), frame.offsetWidth - 20];
  const least = (0.8 * READABLE) / figure.style.name;
  const drawn = drawFigure(tree, view, Math.min(figure.WIDTH, room / least) * view.widen);
  const fitting = Math.min(READABLE / figure.style.name, (room * view.widen) / drawn.width);
  frame.innerHTML = svgDocument(drawn, (view.zoom * fitting) / PIXELS);
  frame.firstChild.insertAdjacentHTML("beforeend", '<path id="highlight" stroke="#ffb347" stroke-opacity="0.6" stroke-width="5" stroke-linecap="round"/>');
  shown = { tree, drawn, room: frame.offsetWidth };
  byId("which").value = view.tree;
  byId("labels").value = view.branches;
  byId("lengths").value = view.lengths;
  byId("tree-title").textContent = `${tree.title} (${view.tree === speciesTree ? "species" : view.tree}.nwk)`;
  byId("command").textContent = command(tree);
  showExtent();
  showChosen();
  markMatches();
}

function showExtent() {
  const { top, size, collapsed } = shown.drawn.rows;
  const [count, all] = [size[top], leafCount].map(wholeNumber.format);
  const advice = collapsed.size ? " Click a triangle to open it, or search for any taxon." : "";
  byId("extent").hidden = leafCount <= figure.MOST_WHOLE;
  byId("showing").textContent = (isPart() ? `A clade of ${count} of the ${all} taxa.` : `All ${all} taxa, collapsed.`) + advice;
  byId("outwards").disabled = byId("whole").disabled = !isPart();
}

// The one that draws the same figure.
function command(tree) {
  const words = ["phyloweave draw RESULTS"];
  const quoted = (leaves) => `'${leaves.map((leaf) => figure.taxa[leaf]).join().replaceAll("'", "'\\''")}'`;
  if (view.tree !== speciesTree) words.push("--tree", view.tree);
  if (view.root) {
    const node = Math.min(...tree.parent.flatMap((above, each) => (above === tree.parent.length - 1 ? [each] : [])));
    words.push(...(node < leafCount ? ["--outgroup", quoted([node])] : ["--root", tree.branch[node]]));
  }
  if (isPart()) words.push("--clade", quoted(view.clade));
  if (view.branches !== firstView.branches) words.push("--branches", view.branches in tree.choices ? view.branches : "none");
  if (view.lengths !== firstView.lengths) words.push("--lengths", view.lengths);
  if (view.widen > 1) words.push("--width", Math.round((figure.WIDTH * view.widen * 25.4) / 72));
  return `${words.join(" ")} --out tree.pdf`;
}

function describe(node) {
  const { tree } = shown;
  const phrases = tree.described[tree.numbers.indexOf(tree.branch[node])]?.map((number) => figure.phrases[number]);
  if (node >= leafCount) return phrases ? `Branch ${tree.branch[node]}${phrases.join("")}.` : "The branch at the root.";
  const length = tree.unit === null ? "" : `, of length ${Number(tree.length[node].toPrecision(2))}`;
  return `The branch to ${figure.taxa[node]}${length}.`;
}

function showChosen() {
  const [{ node }, { x, y }, { parent, branch, disputes }] = [view, shown.drawn, shown.tree];
  byId("highlight").setAttribute("d", node === null ? "" : lineThrough([x[parent[node]], y[node]], [x[node], y[node]]));
  byId("about").textContent = node === null ? hint : describe(node);
  byId("reroot").hidden = node === null;
  byId("to-dispute").hidden = node === null || !disputes[branch[node]];
  byId("to-dispute").href = `#dispute-${disputes[branch[node]]}`;
}

// A step that the browser's Back undoes gets an entry in its history.
function changeView(changes, isStep = false, address = undefined) {
  const isRedrawn = Object.keys(changes).some((key) => key !== "node" && changes[key] !== view[key]);
  view = { ...view, ...changes };
  history[isStep ? "pushState" : "replaceState"](view, "", address);
  if (isRedrawn) showTree();
  else showChosen();
}

function choose(node) {
  changeView({ node });
  byId("highlight").scrollIntoView({ block: "nearest", inline: "nearest" });
}

function goToBranch(number, isStep) {
  const { parent, branch } = treeOf({ ...view, tree: speciesTree });
  const node = branch.indexOf(number);
  if (node < 0) return;
  const clade = arrange(parent, view.clade).hasStem[node] ? view.clade : cladeAround(parent, node);
  changeView({ tree: speciesTree, clade, node }, isStep, `#branch-${number}`);
  frame.focus({ preventScroll: true });
  byId("highlight").scrollIntoView({ block: "center", inline: "center" });
}

function openClade(node) {
  changeView({ clade: cladeAt(shown.tree.parent, node), node }, true);
  frame.scrollTo(0, 0);
}

// To a clade of some times as many taxa, or to the root. The part that was shown is then chosen.
function goOutwards(times) {
  const [{ parent }, { top, size }] = [shown.tree, shown.drawn.rows];
  let above = top;
  while (parent[above] >= 0 && size[above] < times * size[top]) above = parent[above];
  changeView({ clade: cladeAt(parent, above), node: null }, true);
  if (above !== top) choose(shown.drawn.rows.holder[top]);
}

// The nodes whose branches can be chosen.
function choosable() {
  return [...shown.tree.parent.keys()].slice(0, -1).filter(isShown);
}

// A tip's name counts as part of its branch. A click on a triangle or on its name opens it.
function clickAt(event) {
  const toFigure = frame.firstChild.getScreenCTM().inverse();
  const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(toFigure);
  const [{ x, y, rows }, { parent }] = [shown.drawn, shown.tree];
  const away = (node) => {
    const isTip = node < leafCount || rows.collapsed.has(node);
    const beyond = isTip ? Math.min(at.x - x[node], 2) : at.x - x[node];
    return Math.hypot(Math.max(x[parent[node]] - at.x, beyond, 0), at.y - y[node]);
  };
  const node = choosable().reduce((best, each) => (away(each) < away(best) ? each : best));
  if (rows.collapsed.has(node) && at.x > x[node] + MARK_RADIUS) openClade(node);
  else changeView({ node });
}

// Right goes into a triangle, and left goes out of the clade that is shown.
function followArrow(key) {
  const [{ node }, { y, rows }, { parent }] = [view, shown.drawn, shown.tree];
  const downwards = choosable().sort((a, b) => y[a] - y[b]);
  const steps = {
    ArrowUp: downwards[downwards.indexOf(node) - 1],
    ArrowDown: downwards[downwards.indexOf(node) + 1],
    ArrowLeft: parent[node] < parent.length - 1 ? parent[node] : node,
    ArrowRight: rows.below[node]?.at(-1),
  };
  if (node === null) choose(downwards[0]);
  else if (key === "ArrowRight" && rows.collapsed.has(node)) openClade(node);
  else if (key === "ArrowLeft" && node === rows.top) goOutwards(OUTWARDS);
  else choose(steps[key] ?? node);
}

// About the middle of what is in view.
function zoomBy(factor) {
  const middle = [frame.scrollLeft + frame.clientWidth / 2, frame.scrollTop + frame.clientHeight / 2];
  const before = [frame.scrollWidth, frame.scrollHeight];
  changeView({ zoom: Math.min(Math.max(view.zoom * factor, 1 / 32), 16) });
  frame.scrollLeft = (middle[0] * frame.scrollWidth) / before[0] - frame.clientWidth / 2;
  frame.scrollTop = (middle[1] * frame.scrollHeight) / before[1] - frame.clientHeight / 2;
}

// At the size for a paper, whatever the screen and the zoom.
function download() {
  const drawn = drawFigure(shown.tree, view, figure.WIDTH * view.widen);
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([svgDocument(drawn, 1)], { type: "image/svg+xml" }));
  link.download = `${view.tree}-tree.svg`;
  link.click();
}

// At a page's width, and cut between two rows where it is taller than a page. Paper cannot be
// clicked, so unless the reader has chosen other marks, the branches get the text's numbers.
function printTree() {
  const branches = view.branches === firstView.branches ? "branch-numbers" : view.branches;
  const drawn = drawFigure(shown.tree, { ...view, branches }, figure.WIDTH);
  const perSheet = Math.floor((SHEET - 60) / figure.style.row);
  const { tips, rows, y } = drawn;
  const starts = tips.map((node) => rows.row[node] - (rows.collapsed.has(node) ? 1 : 0.5));
  const origin = y[tips[0]] - rows.row[tips[0]] * figure.style.row;
  const sheetOf = (row) => Math.floor(row / perSheet);
  const cuts = starts.filter((row, k) => k && sheetOf(row) > sheetOf(starts[k - 1])).map((row) => origin + row * figure.style.row);
  const edges = [0, ...(drawn.height > SHEET ? cuts : []), drawn.height];
  byId("sheets").innerHTML = edges.slice(1).map((bottom, k) => svgDocument(drawn, 1, edges[k], bottom)).join("");
}

frame.addEventListener("click", clickAt);
frame.addEventListener("keydown", (event) => {
  if (!event.key.startsWith("Arrow") || event.altKey || event.metaKey) return;
  event.preventDefault();
  followArrow(event.key);
});
byId("which").addEventListener("change", (event) => changeView({ tree: event.target.value, node: null }, true));
byId("labels").addEventListener("change", (event) => changeView({ branches: event.target.value }));
byId("lengths").addEventListener("change", (event) => changeView({ lengths: event.target.value }));
byId("zoom-in").addEventListener("click", () => zoomBy(1.5));
byId("zoom-out").addEventListener("click", () => zoomBy(1 / 1.5));
byId("widen").addEventListener("click", () => changeView({ widen: Math.min(1.5 * view.widen, 16) }));
byId("reset").addEventListener("click", () => changeView({ ...firstView, tree: view.tree }, true));
byId("outwards").addEventListener("click", () => goOutwards(OUTWARDS));
byId("whole").addEventListener("click", () => goOutwards(Infinity));
byId("download").addEventListener("click", download);
byId("reroot").addEventListener("click", () => {
  changeView({ root: leavesUnder(shown.tree.parent, view.node), clade: null, node: null }, true);
  frame.focus({ preventScroll: true });
});
addEventListener("resize", () => {
  if (frame.offsetWidth && frame.offsetWidth !== shown.room) showTree();
});
