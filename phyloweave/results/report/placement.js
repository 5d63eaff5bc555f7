// Where each node goes, as in figure/placement.py. A tree has `parent`, `length` and `branch` by
// node. Its leaves come first, and every node comes before its parent.

const leafCount = figure.taxa.length;
const largest = (values) => values.reduce((a, b) => Math.max(a, b), -Infinity);

// The sum, for each node, of a value of the leaves under it.
function sumUnder(parent, valueOf) {
  const sum = parent.map((_, node) => (node < leafCount ? valueOf(node) : 0));
  parent.forEach((above, node) => {
    if (above >= 0) sum[above] += sum[node];
  });
  return sum;
}

function leavesUnder(parent, top) {
  const isUnder = parent.map(() => false);
  for (let node = top; node >= 0; node--) isUnder[node] = node === top || isUnder[parent[node]];
  return figure.taxa.map((_, leaf) => leaf).filter((leaf) => isUnder[leaf]);
}

// The tree with its root in the middle of the branch that best parts some leaves from the rest.
function rootedOn(tree, leaves) {
  const root = tree.parent.length - 1;
  const [first, second] = tree.parent.flatMap((above, node) => (above === root ? [node] : []));
  const edges = tree.parent.slice(0, -1).flatMap((above, node) => {
    const edge = { node, other: above, length: tree.length[node], branch: tree.branch[node] };
    if (node === first) return [{ ...edge, other: second, length: edge.length + tree.length[second] }];
    return node === second ? [] : [edge];
  });
  const wanted = new Set(leaves);
  const strays = sumUnder(tree.parent, (leaf) => (wanted.has(leaf) ? -1 : 1));
  const wrong = ({ node }) => Math.min(wanted.size + strays[node], leafCount - wanted.size - strays[node]);
  const best = edges.reduce((a, b) => ((wrong(b) - wrong(a) || a.length - b.length) < 0 ? b : a));
  const halves = [best.node, best.other].map((node) => ({ ...best, node, other: root, length: best.length / 2 }));
  const around = tree.parent.map(() => []);
  for (const edge of [...edges.filter((each) => each !== best), ...halves]) {
    around[edge.node].push({ ...edge, from: edge.node, to: edge.other });
    around[edge.other].push({ ...edge, from: edge.other, to: edge.node });
  }
  const reached = [{ to: root, length: 0, branch: 0 }];
  for (const step of reached) reached.push(...around[step.to].filter((next) => next.to !== step.from));
  const number = [];
  let inner = root;
  for (const { to } of reached) number[to] = to < leafCount ? to : inner--;
  const rooted = { ...tree, parent: [], length: [], branch: [], caption: tree.rootedCaption };
  for (const step of reached) {
    rooted.parent[number[step.to]] = number[step.from] ?? -1;
    rooted.length[number[step.to]] = step.length;
    rooted.branch[number[step.to]] = step.branch;
  }
  return rooted;
}

// Each node's row, and its `holder`, which stands for it in the picture; -1 if it is not in the clade.
function arrange(parent, clade) {
  const [order, top] = [ordered(parent), topOf(parent, clade)];
  const [{ size, below }, collapsed] = [order, collapsedUnder(top, order)];
  const height = [];
  below.forEach((nodes, node) => height.push(collapsed.has(node) ? 2 : nodes.reduce((sum, child) => sum + height[child], 0) || 1));
  const [start, row, holder] = [0, 0, -1].map((value) => parent.map(() => value));
  holder[top] = top;
  for (let node = top; node >= 0; node--) {
    const isFork = holder[node] === node && node >= leafCount && !collapsed.has(node);
    let first = start[node];
    for (const child of below[node]) {
      [holder[child], start[child]] = [isFork ? child : holder[node], first];
      first += height[child];
    }
    row[node] = isFork ? start[below[node][below[node].length >> 1]] : start[node] + height[node] / 2;
  }
  const hasStem = holder.map((held, node) => held === node && node !== top);
  return { top, size, below, collapsed, row, holder, hasStem, height: height[top] };
}

// Those of the stems, and 0 for the rest. A triangle's leaves are all at their mean depth.
function drawnLengths({ parent, length }, { size, holder, hasStem }) {
  const total = parent.map(() => 0);
  parent.slice(0, -1).forEach((above, node) => (total[above] += total[node] + size[node] * length[node]));
  return holder.map((held, node) => (node < leafCount && held >= leafCount ? total[held] / size[held] : length[node] * hasStem[node]));
}

function depths(parent, lengths) {
  const depth = parent.map(() => 0);
  for (let node = parent.length - 2; node >= 0; node--) depth[node] = depth[parent[node]] + lengths[node];
  return depth;
}

function evenLengths(parent, isStep) {
  const steps = parent.map(() => 0);
  parent.slice(0, -1).forEach((above, node) => (steps[above] = Math.max(steps[above], steps[node] + isStep[node])));
  return parent.map((above, node) => (isStep[node] ? steps[above] - steps[node] : 0));
}

function lengthLimit(parent, lengths, hasStem) {
  const ranked = lengths.filter((_, node) => hasStem[node]).sort((a, b) => b - a);
  const limit = Math.max(figure.LONG * ranked[ranked.length >> 2], ranked[figure.MOST_SHORTENED] ?? 0);
  const left = largest(depths(parent, lengths.map((length, node) => (hasStem[node] && length > limit ? limit / 2 : length))));
  return limit && largest(depths(parent, lengths)) >= figure.LEAST_GAIN * left ? limit : Infinity;
}

function fitScale(parent, lengths, least, room) {
  let [low, high] = [0, largest(room) / largest(depths(parent, lengths))];
  for (let round = 0; round < figure.HALVINGS; round++) {
    const scale = (low + high) / 2;
    const x = depths(parent, lengths.map((length, node) => Math.max(length * scale, least[node])));
    if (room.every((most, leaf) => x[leaf] <= most)) low = scale;
    else high = scale;
  }
  return low;
}

// Each node's x. A leaf needs some points `after` it, and no mark goes beyond its `reach`.
function across(tree, rows, choice, after, reach, asked) {
  const [{ parent }, { holder, hasStem }, given] = [tree, rows, drawnLengths(tree, rows)];
  const isStep = holder.map((held, node) => (node < leafCount ? held >= 0 : hasStem[node]));
  const isToScale = tree.unit !== null && choice !== "none" && given.some(Boolean);
  const whole = isToScale ? given : evenLengths(parent, isStep);
  const limit = isToScale && choice === "auto" ? lengthLimit(parent, whole, hasStem) : Infinity;
  const isShortened = whole.map((length, node) => hasStem[node] && length > limit);
  const lengths = whole.map((length, node) => (isShortened[node] ? limit / 2 : length));
  const levels = largest(depths(parent, isStep));
  const free = Math.max(asked - largest(after), figure.LEAST_ROOM);
  const step = isToScale ? Math.min(figure.LEAST_STEP, (figure.STEPS_SHARE * free) / levels) : 0;
  const withBreak = reach + figure.BEFORE_BREAK + figure.BREAK * figure.style.number + figure.BEYOND_BREAK;
  const least = isShortened.map((isLong, node) => (isLong ? withBreak : step * isStep[node]));
  const needed = depths(parent, least);
  const width = Math.max(asked, figure.INDENT + figure.LEAST_ROOM + largest(after.map((a, leaf) => a + needed[leaf])));
  const room = after.map((points) => width - figure.INDENT - points);
  const scale = fitScale(parent, lengths, least, room);
  const x = depths(parent, lengths.map((length, node) => Math.max(scale * length, least[node])));
  room.forEach((most, leaf) => {
    const end = x[parent[leaf]] + scale * whole[leaf];
    if (isShortened[leaf]) [x[leaf], isShortened[leaf]] = [Math.min(end, most), end > most];
  });
  return {
    x: x.map((depth) => figure.INDENT + depth),
    isStretched: lengths.map((length, node) => hasStem[node] && !isShortened[node] && scale * length < step),
    isShortened,
    scale: isToScale ? scale : null,
    width,
  };
}
