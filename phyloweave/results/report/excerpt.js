// The part of a tree that is shown, as in figure/excerpt.py. A clade is given by two of its leaves,
// so that it can be found in any tree.

// The smallest clade that has some leaves, or else the root.
function topOf(parent, clade) {
  if (!clade) return parent.length - 1;
  return sumUnder(parent, (leaf) => Number(clade.includes(leaf))).indexOf(clade.length);
}

// The first and the last leaf under a node, as they are drawn.
function endsOf(below, node) {
  return [0, -1].map((side) => {
    let end = node;
    while (below[end].length) end = below[end].at(side);
    return end;
  });
}

// Each node's `size` and lowest leaf, and its children from the top down.
function ordered(parent) {
  const size = sumUnder(parent, () => 1);
  const [below, lowest] = [parent.map(() => []), parent.map((_, node) => node)];
  parent.slice(0, -1).forEach((above, node) => {
    below[above].push(node);
    lowest[above] = Math.min(lowest[above], lowest[node]);
  });
  for (const nodes of below) nodes.sort((a, b) => size[a] - size[b] || lowest[a] - lowest[b]);
  return { size, lowest, below };
}

// The clades that are still closed once the largest have been opened to fill a page.
function collapsedUnder(top, { size, lowest, below }) {
  if (size[top] <= figure.MOST_WHOLE) return new Set();
  const closed = new Set([top]);
  for (let rows = 2; rows < figure.PAGE_ROWS && closed.size; rows -= 2) {
    const node = [...closed].reduce((a, b) => ((size[a] - size[b] || lowest[b] - lowest[a]) > 0 ? a : b));
    closed.delete(node);
    for (const child of below[node]) {
      if (size[child] > 2) closed.add(child);
      rows += Math.min(size[child], 2);
    }
  }
  return closed;
}

// The clade under a node, as the page's view has it. The whole tree is null.
function cladeAt(parent, top) {
  return parent[top] < 0 ? null : endsOf(ordered(parent).below, top);
}

// The largest clade around a node's branch that is drawn whole, or else the smallest.
function cladeAround(parent, node) {
  const size = sumUnder(parent, () => 1);
  let top = parent[node];
  while (parent[top] >= 0 && size[parent[top]] <= figure.MOST_WHOLE) top = parent[top];
  return cladeAt(parent, top);
}
