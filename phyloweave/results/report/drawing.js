// A tree as SVG, as figure/panel.py and figure/layout.py make it. The names, the marks and the
// key's entries come ready set, as `figure.names` and `figure.pieces`.

const rounded = (value) => Math.round(100 * value) / 100;
const placed = (svg, x, y) => `<g transform="translate(${rounded(x)} ${rounded(y)})">${svg}</g>`;
const lineThrough = (...points) => `M${points.map((point) => point.map(rounded)).join(" ")}`;
const emsOf = (text) => [...text].reduce((sum, letter) => sum + (figure.ems[letter] ?? figure.ems[0]), 0);
const wholeNumber = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });

function stroked(lines, colour, width, ends = 'stroke-linecap="square"') {
  if (!lines.length) return "";
  return `<path d="${lines.join("")}" fill="none" stroke="${colour}" stroke-width="${width}" ${ends}/>`;
}

function note(text, x, size, anchor) {
  const safe = text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
  const at = `x="${rounded(x)}" y="${rounded(figure.BASELINE * size)}"`;
  return `<text class="note" ${at} font-size="${rounded(size)}" text-anchor="${anchor}">${safe}</text>`;
}

// Of a taxon, or of the clade that a triangle stands for.
function tipName(node, { below, size }) {
  let [words, ems] = figure.names[node] ?? [];
  if (node >= leafCount) {
    const [first, last] = endsOf(below, node).map((leaf) => figure.names[leaf]);
    const count = ` (${wholeNumber.format(size[node])} taxa)`;
    [words, ems] = [`${first[0]} to ${last[0]}${count}`, first[1] + last[1] + emsOf(` to ${count}`)];
  }
  const { name } = figure.style;
  const svg = `<text class="tip" x="${figure.PAD}" y="${rounded(figure.BASELINE * name)}" font-size="${rounded(name)}">${words}</text>`;
  return { svg, reach: figure.PAD + ems * name };
}

function triangle(left, right, y) {
  const half = figure.HALF_BASE * figure.style.row;
  const points = [[left, y], [right, y - half], [right, y + half]].map((point) => point.map(rounded)).join(" ");
  return `<polygon points="${points}" fill="${figure.INK}" stroke="${figure.INK}" stroke-width="${figure.EDGE_WIDTH}"/>`;
}

// How many taxa the figure stands for, unless it names them all.
function extent({ top, size, collapsed }) {
  const [count, all] = [size[top], leafCount].map(wholeNumber.format);
  if (count === all && !collapsed.size) return [];
  const text = count === all ? `${all} taxa` : `a clade of ${count} of its ${all} taxa`;
  return [{ svg: note(text, 0, figure.KEY_SIZE, "start"), reach: emsOf(text) * figure.KEY_SIZE }];
}

function drawBranches(tree, { below, hasStem }, layout, y) {
  const { x } = layout;
  const [plain, faint, breaks] = [[], [], []];
  const gap = figure.BREAK * figure.style.number;
  tree.parent.forEach((above, node) => {
    const stem = (left, right) => lineThrough([left, y[node]], [right, y[node]]);
    if (hasStem[below[node][0]]) plain.push(lineThrough([x[node], y[below[node][0]]], [x[node], y[below[node].at(-1)]]));
    if (layout.isShortened[node]) {
      const start = x[node] - figure.BEYOND_BREAK - gap;
      const length = Number(tree.length[node].toPrecision(2));
      const text = length < 1e-4 || length >= 1e6 ? length.toExponential() : String(length);
      plain.push(stem(x[above], start), stem(start + gap, x[node]));
      breaks.push(placed(figure.slashes + note(text, gap / 2, figure.style.number, "middle"), start, y[node]));
    } else if (hasStem[node]) {
      (layout.isStretched[node] ? faint : plain).push(stem(x[above], x[node]));
    }
  });
  const width = figure.style.line;
  return stroked(faint, figure.FAINT, width) + stroked(plain, figure.INK, width) + breaks.join("");
}

function scaleBar(tree, scale) {
  const most = figure.LONGEST_BAR / scale;
  const exponent = Math.floor(Math.log10(most));
  const power = 10 ** exponent;
  const length = power * (most >= 5 * power ? 5 : most >= 2 * power ? 2 : 1);
  const [end, digits] = [length * scale, length.toFixed(Math.max(-exponent, 0))];
  const bar = stroked([lineThrough([0, -2], [0, 1], [end, 1], [end, -2])], figure.INK, 0.7);
  return {
    svg: bar + note(`${digits} ${tree.unit}`, end + 3, figure.KEY_SIZE, "start"),
    reach: end + 3 + emsOf(digits) * figure.KEY_SIZE + tree.unitWidth,
  };
}

function inLines(entries, width) {
  let [svg, x, height] = ["", Infinity, 0];
  for (const entry of entries) {
    if (x + entry.reach > width) [x, height] = [0, height + figure.KEY_LINE];
    svg += placed(entry.svg, x, height - figure.KEY_LINE / 2);
    x += entry.reach + figure.KEY_GAP;
  }
  return { svg, height };
}

// The figure's `content` and size, its `rows`, each node's place, and the `tips` from the top.
function drawFigure(tree, { clade, branches, lengths }, asked) {
  const { pieces, MARGIN, SPACE } = figure;
  const choice = tree.choices[branches] ?? tree.choices.none;
  const rows = arrange(tree.parent, clade);
  const { row, holder, collapsed } = rows;
  const markOf = new Map(tree.numbers.map((number, k) => [number, pieces[choice.marks[k]]]));
  const marks = tree.branch.map((number, node) => (holder[node] === node ? markOf.get(number) : undefined));
  const reach = largest(marks.map((mark) => mark?.reach ?? 0));
  const holders = holder.slice(0, leafCount);
  const tips = [...new Set(holders)].filter((node) => node >= 0).sort((a, b) => row[a] - row[b]);
  const names = new Map(tips.map((node) => [node, tipName(node, rows)]));
  const after = holders.map((node) => (node < 0 ? 0 : reach + names.get(node).reach));
  const layout = across(tree, rows, lengths, after, reach, asked - 2 * MARGIN);
  const [x, y] = [layout.x, row.map((each) => each * figure.style.row)];
  const tipX = new Map(holders.map((node, leaf) => [node, x[leaf]]));
  const [parts, leaders, taken] = [[drawBranches(tree, rows, layout, y)], [], new Map()];
  for (const node of collapsed) parts.push(triangle(x[node], tipX.get(node), y[node]));
  marks.forEach((mark, node) => {
    if (!mark) return;
    const left = collapsed.has(node) && mark.svg.startsWith("<text") ? tipX.get(node) : x[node];
    parts.push(placed(mark.svg, left, y[node]));
    taken.set(row[node], left + mark.reach);
  });
  for (const node of tips) {
    const left = Math.max(tipX.get(node), ...[-0.5, 0, 0.5].map((k) => taken.get(row[node] + k) ?? 0));
    const isFar = node < leafCount && left - x[node] > figure.LEAST_LEADER;
    if (isFar) leaders.push(lineThrough([x[node] + 1.5, y[node]], [left, y[node]]));
    parts.push(placed(names.get(node).svg, left, y[node]));
  }
  parts.push(stroked(leaders, figure.FAINT, 0.4, 'stroke-dasharray="1 1.5"'));

  const head = choice.key.map((number) => pieces[number]);
  const foot = [...(layout.scale ? [scaleBar(tree, layout.scale)] : []), pieces[tree.caption], ...extent(rows)];
  if (collapsed.size) foot.push(pieces[figure.collapsed]);
  if (layout.isStretched.includes(true)) foot.push(pieces[figure.stretched]);
  if (layout.isShortened.includes(true)) foot.push(pieces[figure.shortened]);
  const width = largest([layout.width, ...[...head, ...foot].map((entry) => entry.reach)]);
  const [above, under] = [inLines(head, width), inLines(foot, width)];
  const top = MARGIN + above.height + (head.length ? SPACE : 0);
  const bottom = top + rows.height * figure.style.row + SPACE;
  return {
    content: placed(above.svg, MARGIN, MARGIN) + placed(parts.join(""), MARGIN, top) + placed(under.svg, MARGIN, bottom),
    width: width + 2 * MARGIN,
    height: bottom + under.height + MARGIN,
    x: x.map((each) => each + MARGIN),
    y: y.map((each) => each + top),
    rows,
    tips,
  };
}

// A whole SVG of the heights from `top` to `bottom`, at some times its true size.
function svgDocument(drawn, zoom, top = 0, bottom = drawn.height) {
  const [width, height] = [drawn.width, bottom - top].map(rounded);
  const fonts = [...figure.fonts.map((font) => `'${font}'`), "sans-serif"].join(", ");
  return (
    `<svg xmlns="http://www.w3.org/2000/svg" width="${rounded(width * zoom)}pt" height="${rounded(height * zoom)}pt" ` +
    `viewBox="0 ${rounded(top)} ${width} ${height}" font-family="${fonts}" fill="${figure.INK}" ` +
    `text-rendering="geometricPrecision"><rect y="${rounded(top)}" width="100%" height="100%" fill="#fff"/>` +
    `${drawn.content}</svg>`
  );
}
