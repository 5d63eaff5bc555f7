// One search for the whole page. It marks the tree and the tables, and goes from match to match.

let matches = []; // each a `leaf` of the tree, or a `row` of a `table`
let current = 0;

// A triangle is marked if a match is inside it.
function markMatches() {
  const { tips, rows } = shown.drawn;
  const marked = new Set(matches.map((match) => rows.holder[match.leaf]));
  frame.querySelectorAll(".tip").forEach((tip, k) => {
    tip.classList.toggle("match", marked.has(tips[k]));
    tip.classList.toggle("current", tips[k] === matches[current]?.leaf);
  });
}

// All of them, from the top of the whole tree down.
function leavesInOrder() {
  const [leaves, waiting] = [[], [shown.tree.parent.length - 1]];
  while (waiting.length) {
    const node = waiting.pop();
    if (node < leafCount) leaves.push(node);
    for (const child of [...shown.drawn.rows.below[node]].reverse()) waiting.push(child);
  }
  return leaves;
}

function showMatch() {
  const match = matches[current];
  for (const table of allTables) {
    table.current = match?.table === table ? match.row : null;
    if (table.current) table.turnTo(table.current);
    else table.show();
  }
  if (match && !match.table && !isShown(match.leaf)) changeView({ clade: cladeAround(shown.tree.parent, match.leaf), node: null });
  markMatches();
  const where = match?.table ? `the table of ${match.table.name}` : "the tree";
  const text = match ? `${wholeNumber.format(current + 1)} of ${wholeNumber.format(matches.length)}, in ${where}` : "No taxon or gene matches";
  byId("found").textContent = plain(byId("search").value) ? text : "";
  byId("next").hidden = matches.length < 2;
  if (match) (match.table?.box ?? frame).querySelector(".current").scrollIntoView({ block: "center", inline: "nearest" });
}

function search() {
  const wanted = plain(byId("search").value);
  const leaves = wanted ? leavesInOrder().filter((leaf) => plain(figure.taxa[leaf]).includes(wanted)) : [];
  const isExact = (leaf) => plain(figure.taxa[leaf]) === wanted;
  matches = [...leaves.filter(isExact), ...leaves.filter((leaf) => !isExact(leaf))].map((leaf) => ({ leaf }));
  for (const table of allTables) {
    const rows = wanted ? table.having(wanted, (column) => column.is_name) : [];
    table.matches = new Set(rows);
    if (rows.length) table.turnTo(rows[0]);
    for (const row of rows) matches.push({ table, row });
  }
  current = 0;
  showMatch();
}

function stepThroughMatches(step) {
  if (!matches.length) return;
  current = (current + step + matches.length) % matches.length;
  showMatch();
}

byId("search").addEventListener("input", search);
byId("search").addEventListener("keydown", (event) => {
  if (event.key === "Enter") stepThroughMatches(event.shiftKey ? -1 : 1);
});
byId("next").addEventListener("click", () => stepThroughMatches(1));
